from xfpca.readers import open_profiles


def read_tables(folder, *contents, **keywords):
    """Write each text, or bytes, to a file of its own, and open them together."""
    paths = [folder / f"{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_profiles(paths, **keywords)


# Three made-up stations of two cruises, in Ocean Data View's compact form. One temperature is flagged bad.
ODV_HEADINGS = (
    "Cruise\tStation\tType\tyyyy-mm-ddThh:mm:ss.sss\tLongitude [degrees_east]\tLatitude [degrees_north]\t"
    "Bot. Depth [m]\tDEPHPR01 [m]\tQV:SEADATANET\tTemperature [degC]\tQV:SEADATANET\tPressure [dbar]\tQV:ODV:SAMPLE"
)
ODV = f"""//<Version>ODV Spreadsheet V4.0</Version>
//<DataType>Profiles</DataType>
{ODV_HEADINGS}
A\t1\t*\t2021-03-14T09:05:00.000\t20.25\t-33.5\t300\t0\t1\t20.5\t1\t0.1\t1
\t\t\t\t\t\t\t10\t1\t35.5\t4\t\t1
\t\t\t\t\t\t\t20\t1\t18.25\t1\t20.2\t1
A\t2\t*\t2021-03-15T10:00\t21\t-34\t\t0\t1\t21.5\t1\t0.1\t1
\t\t\t\t\t\t\t10\t1\t19.5\t1\t10.1\t1
B\t1\t*\t2021-04-01T00:30\t22\t-35\t500\t0\t1\t22.5\t1\t0.1\t1
\t\t\t\t\t\t\t10\t1\t20.25\t1\t10.1\t1
"""
