"""One made-up cast in each format that has a header of facts. All hold the same launch."""

import numpy as np

LEVELS = np.arange(10.0, 130.0, 10.0)
VALUES = np.round(20.25 - LEVELS / 8, 3)
LACKING = 4  # the row whose temperature is missing
TIME, LATITUDE, LONGITUDE = np.datetime64("2021-03-14T09:05"), -33.5, -20.25


def rows(pattern, code):
    values = [code if k == LACKING else f"{value:.3f}" for k, value in enumerate(VALUES)]
    return "".join(pattern.format(k=k, z=z, t=t) + "\n" for k, (z, t) in enumerate(zip(LEVELS, values, strict=True)))


SHADOZ = """10
SHADOZ Version                   : {version}
STATION                          : Somewhere, Far
Latitude (deg)                   : -33.50
Longitude (deg)                  : -20.25
Launch Date                      : 20210314
Launch Time (UT)                 : 09:05
Missing or bad values            : 9000
{names}
sec     hPa         C         mPa       ppmv      deg
"""
SHADOZ_ROWS = rows("{k:5d} {z:9.3f} {t:>9}     2.020     0.020   130.000", "9000.000")

WOUDC = """
#CONTENT
Class,Category,Level,Form
WOUDC,OzoneSonde,1.0,1

#DATA_GENERATION
Date,Agency,Version
2022-01-20,XYZ,1.0
* A remark, with a comma

#PLATFORM
Type,ID,Name,Country,GAW_ID
STN,001,Somewhere,XYZ

#LOCATION
Latitude,Longitude,Height
-33.5,-20.25,17

#TIMESTAMP
UTCOffset,Date,Time
-10:00:00,2021-03-13,23:05:00

#PUMP_CORRECTION
Pressure,Correction
2,1.171

#PROFILE
Pressure,O3PartialPressure,Temperature,WindSpeed,GPHeight
"""

SEA_BIRD = """* Sea-Bird SBE 9 Data File:
* System UpLoad Time = Jan 02 2003 01:17:12
* NMEA Latitude = 33 30.00 S
* NMEA Longitude = 020 15.00 W
* NMEA UTC (Time) = none
** Latitude: ask the bridge
** Station: 007
* System UTC = Jan 02 2003 01:17:12
# nquan = 5
# nvalues = 12
# name 0 = prDM: Pressure, Digiquartz [db]
# name 1 = t090C: Temperature [ITS-90, deg C]
# name 2 = c0uS/cm: Conductivity [uS/cm]
# name 3 = depSM: Depth [salt water, m], lat = -33.5
# name 4 = flag: flag
# start_time = Mar 14 2021 09:05:00 [Instrument's time stamp, header]
# bad_flag = -9.990e-29
*END*
"""

WHP = """CTD,20220120XYZ
# DATE = 19990101, in a comment
NUMBER_HEADERS = 9
EXPOCODE = 99XX20210301
STNNBR =     3
CASTNO =     1
DATE = 20210314
TIME =  0905
LATITUDE =  -33.5000
LONGITUDE =  -20.2500
DEPTH =   202
CTDPRS,CTDPRS_FLAG_W,CTDTMP,CTDTMP_FLAG_W,
DBAR,,ITS-90,,
"""

BOTTLE = """BOTTLE,20220120XYZ
EXPOCODE,STNNBR,CASTNO,BTLNBR,DATE,TIME,LATITUDE,LONGITUDE,DEPTH,CTDPRS,CTDTMP
,,,,,,,,METERS,DBAR,ITS-90
"""
BOTTLE_ROWS = rows("99XX20210301,3,1,{k},20210314,09{k:02d},-33.5,-20.25,202,{z},{t}", "-999.0")
BOTTLE_ROWS = BOTTLE_ROWS.replace(",0,20210314,0900", ",k0,20210314,0905")
for minute in range(1, 5):
    BOTTLE_ROWS = BOTTLE_ROWS.replace(f",090{minute},", ",0905,")

CASTAWAY = """% Device,CC0000001
% Cast time (local),2021-03-14 01:05:00
% Cast time (UTC),2021-03-14 09:05:00
% Default latitude,32
% Start latitude,-33.5
% Start longitude,-20.25
% End latitude,
% Temperature calibration date,2018-10-25
%
Pressure (Decibar),Depth (Meter),Temperature (Celsius)
"""

# Each with the name of its temperature
CASTS = {
    "shadoz 5": (SHADOZ.format(version="05", names="Time    Press   Temp    O3    O3    W Dir") + SHADOZ_ROWS, "Temp"),
    "shadoz 6": (SHADOZ.format(version="06", names="Time Press Temp O3_mPa O3_ppmv Wind_Dir") + SHADOZ_ROWS, "Temp"),
    "woudc": (
        WOUDC + rows("{z},2.4,{t}", "") + "* The end\n\n#TIMESTAMP\nUTCOffset,Date\n+00,2021-03-15\n",
        "Temperature",
    ),
    "sea-bird": (SEA_BIRD + rows("{z:11.3f}{t:>11}28413.73565{z:11.3f} 0.0000e+00", "-9.990e-29"), "t090C"),
    "whp": (WHP + rows("{z:9.1f},2,{t:>9},2", "-999.0000") + "END_DATA\n", "CTDTMP"),
    "bottle": (BOTTLE + BOTTLE_ROWS + "END_DATA\n", "CTDTMP"),
    "castaway": (CASTAWAY + rows("{z},{z},{t}", ""), "Temperature"),
}

LAUNCH = "Date of Launch:  03/04/2021\nTime of Launch:  09:05:00\nLatitude :  33 30.0S\nLongitude:  20 15.000W\n"
XBTS = {
    "WinMK21": f"// This is a MK21 EXPORT DATA FILE  (EDF)\n//\n{LAUNCH}// Memo\nTime: after lunch\n"
    "Depth (m) - Temperature (°C) - Sound Velocity (m/s)\n" + rows("{z}\t{t}\t1500.10", "NaN"),
    "MK21": f"// MK21 EXPORT DATA FILE  (EDF)\n{LAUNCH}// Data Fields\nNum Data Fields : 3\nField1 :  Time (sec)\n"
    "Field2 :  Depth (m)\nField3 :  Temperature (°C)\n// Data\n" + rows("{k}.0\t{z}\t{t}", "NaN"),
}
