"""All that a program can rely on, one fact to a line. ``python surface.py`` prints those of the installed xfpca."""

import inspect
import re
import warnings
from importlib import import_module

import click

import xfpca
from xfpca.cli.program import program
from xfpca.pipeline.arguments import DataKeywords

CLASSES = [
    "xfpca.accessor.DatasetAccessor",
    "xfpca.accessor.DataArrayAccessor",
    "xfpca.plot.Plots",
    "xfpca.plot.ArrayPlots",
    "xfpca.layouts.Selection",
    "xfpca.stats.block.Block",
]
FUNCTIONS = ["xfpca.layouts.read"]
STATE = re.compile(r"model\d*_")


def arguments(name, function):
    yield f"call {name}"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            yield f"call {name} **"
            yield from (f"call {name} {key}=" for key in DataKeywords.__annotations__ if "Data" in str(each.annotation))
        elif each.name != "self":
            yield f"call {name} {each.name}="
            if each.kind is not each.KEYWORD_ONLY:
                yield f"call {name} {each.name} in place {place}"
            if each.default is not each.empty:
                yield f"call {name} {each.name} defaults to {each.default!r}"


def required(function):
    every = inspect.signature(function).parameters.values()
    return [p.name for p in every if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]


def calls():
    for name in [*(f"xfpca.{name}" for name in xfpca.__all__), *CLASSES, *FUNCTIONS]:
        thing = getattr(import_module(name.rpartition(".")[0]), name.rpartition(".")[2])
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"exception {name} is {base.__name__}" for base in thing.__mro__[:-2])
            continue
        members = inspect.getmembers(thing) if inspect.isclass(thing) else []
        public = {f"{name}.{key}": value for key, value in members if key == "__call__" or not key.startswith("_")}
        for key, value in ({name: thing} | public).items():
            if inspect.isfunction(value) or value is thing:
                yield from arguments(key, value)
                yield f"call {key} needs only {required(value)}"
            elif key.rpartition(".")[2] != "__call__":
                yield f"attribute {key}"


def flags():
    for name, command in {"": program, **program.commands}.items():
        for each in command.params:
            words = [*each.opts, *each.secondary_opts] if isinstance(each, click.Option) else [each.name.upper()]
            for word in words:
                flag = " ".join(f"xfpca {name} {word}".split())
                yield f"{flag} takes {0 if getattr(each, 'is_flag', False) else each.nargs}"
                yield from [f"{flag} repeats"] * each.multiple
                yield from [f"{flag} may be left out"] * (not each.required)
                yield from (f"{flag} may be {choice}" for choice in getattr(each.type, "choices", ()))


def of_format_2(fit):
    small = xfpca.simulate(40, truth=False)
    small["ozone"], small["wind"] = 1.003**small.counts, (small.counts / 5 % 360).assign_attrs(units="degree")
    fleet = xfpca.simulate(60, n_series=6, length_scale=600.0)
    joint = small.fpca.fit(["counts", "ozone"], values={"ozone": "log"}, cycles=["10D"], correlation="none")
    angle, space = small.fpca.fit("wind", values="circular", correlation="none"), fleet.fpca.fit("counts", space=True)
    places = {"latitude": [-20.0], "longitude": [70.0], "time": ["2020-01-05"]}
    return {
        "simulate(length_scale)": fleet,
        "fit(list, cycles)": joint,
        "fit(circular)": angle,
        "fit(space)": space,
        "reconstruct(ds)": fit.fpca.reconstruct(small),
        "reconstruct(derivative)": fit.fpca.reconstruct(derivative=1),
        "reconstruct(list)": joint.fpca.reconstruct(),
        "reconstruct(circular)": angle.fpca.reconstruct(),
        "reconstruct(map)": space.fpca.reconstruct(**places),
        "transform(list)": joint.fpca.transform(small),
        "integrate": fit.fpca.integrate((10, 20)),
        "integrate(list)": joint.fpca.integrate((10, 20)),
        "integrate(map)": space.fpca.integrate((10, 20), **places),
        "sample": fit.fpca.sample(2),
        "sample(list)": joint.fpca.sample(2),
        "rotate": fit.fpca.rotate(2),
        "validate": small.fpca.validate("counts", folds=2, correlation="none"),
    }


def of_format_3():
    fleet = xfpca.simulate(60, n_series=6, length_scale=600.0, truth=False)
    fleet["index"], level = fleet.latitude % 1, xfpca.level_of(200)
    fit = fleet.fpca.fit("counts", space=True, covariates=["index"], error=1.0)
    places = {"latitude": [-20.0, -19.0], "longitude": [70.0], "time": ["2020-01-05"]}
    return {
        "fit(covariates)": fit,
        "fit(no levels)": fleet.fpca.fit("index"),
        "reconstruct(over, period)": fit.fpca.reconstruct(**places, over=["latitude", "longitude"], period="MS"),
        "derive(data)": fleet.fpca.derive(level, "counts"),
        "derive(map)": fit.fpca.derive(level, n=10, **places),
        "check": fit.fpca.check(fleet),
        "update": fit.fpca.update(fleet),
    }


def results():
    ds = xfpca.simulate(400)
    fit = ds.fpca.fit("counts", trend=True, harmonics=1, correlation="per_mode")
    source = xfpca.layouts.read(ds, xfpca.layouts.Selection("counts"))
    yield from (f"read gives {name}" for name in vars(source))
    yield from (f"read gives blocks.{name}" for name in ("map", "total", "persist") if hasattr(source.blocks, name))
    found = {
        "simulate": ds,
        "fit": fit,
        "fit(merged)": ds.fpca.fit("counts", method="merged", bandwidth=2.0, correlation="none"),
        "profiles": ds.fpca.profiles("counts"),
        "presmooth": ds.fpca.presmooth("counts", bandwidth=3.0),
        "covariance": ds.fpca.covariance("counts", bandwidth=3.0),
        "cross_validate": ds.fpca.cross_validate("counts", bandwidths=[3.0], n_modes=2),
        "correlation": ds.fpca.correlation("counts"),
        "reconstruct": fit.fpca.reconstruct(),
        "reconstruct(time)": fit.fpca.reconstruct(time=["2020-03-01"]),
        "transform": fit.fpca.transform(ds),
        "correlation_matrix": fit.fpca.correlation_matrix(),
    }
    for call, result in (found | of_format_2(fit) | of_format_3()).items():
        yield f"{call} is a {type(result).__name__}"
        variables = dict(getattr(result, "variables", None) or {result.name: result, **result.coords})
        # The state belongs to the saved format, which has its own versions and tests.
        yield from (f"{call} has {k} on {v.dims}" for k, v in variables.items() if not STATE.match(k))
        yield from (f"{call} has the attribute {key}" for key in result.attrs if not STATE.match(key))


def facts():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xfpca.XfpcaWarning)
        return sorted({*calls(), *flags(), *results()})


if __name__ == "__main__":
    print("\n".join(facts()))
