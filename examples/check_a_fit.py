"""Check a fit on measurements that it has not seen, beside a plain baseline.

With no files, the profiles are simulated. For radiosondes or Argo floats:

    python check_a_fit.py USM00072403-data.txt.zip -v temperature --scale log --domain 10 1000 --hold-out profiles
    python check_a_fit.py 5900446_prof.nc -v TEMP --scale sqrt --good-flags 1 2

Writes validate.nc and validate.png.
"""

import argparse

import xfpca


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", help="files of profiles")
    parser.add_argument("-v", "--variable", default="temperature", help="the variable in the files (%(default)s)")
    parser.add_argument("--scale", default="linear", choices=["linear", "sqrt", "log"], help="the vertical scale")
    parser.add_argument("--good-flags", type=int, nargs="+", help="the quality flags to keep")
    parser.add_argument("--domain", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of levels to fit")
    parser.add_argument("--harmonics", type=int, default=0, help="2 puts the seasons in the mean")
    parser.add_argument("--hold-out", default="points", choices=["points", "profiles"], help="what to hide")
    args = parser.parse_args()

    ds, variable = (xfpca.open_profiles(args.files), args.variable) if args.files else (xfpca.simulate(150), "counts")
    # Give validate the keywords that you give fit, so that it checks the model that you will use.
    result = ds.fpca.validate(
        variable,
        hold_out=args.hold_out,
        scale=args.scale,
        good_flags=args.good_flags,
        domain=args.domain,
        harmonics=args.harmonics,
    )
    print(result.fpca.summary())

    result.to_netcdf("validate.nc")
    result.fpca.plot().savefig("validate.png", dpi=90)
    print("\nWrote validate.nc and validate.png.")


if __name__ == "__main__":
    main()
