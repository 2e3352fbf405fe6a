from typing import TYPE_CHECKING, Annotated, Any

import typer

from thermotile.cli.common import Json, print_json, say
from thermotile.cli.flags import Flags
from thermotile.cli.processing import watch
from thermotile.runner.options import ClusterOptions

if TYPE_CHECKING:
    from thermotile.runner.summary import RunSummary


def command(
    out: Annotated[
        str, typer.Option("--out", metavar="URL", help="Where the scene and its results go.")
    ] = "thermotile-demo",
    json: Json = False,
    cluster: dict[str, Any] = Flags(ClusterOptions),
) -> int:
    """Process a synthetic ASTER scene of a city, and compare the result with its truth."""
    import tempfile
    import warnings
    from pathlib import Path

    from thermotile.demo.city import make_city, observe
    from thermotile.demo.granule import NAME, write_granule
    from thermotile.demo.scores import errors
    from thermotile.demo.thermal import PROFILE
    from thermotile.errors import AssumptionWarning, UsageError
    from thermotile.files.outputs import output_root
    from thermotile.runner.run import run
    from thermotile_store import urls

    if cluster.keys() & {"bbox", "aoi"}:
        raise UsageError("the demo is judged on its whole scene, so it takes no --bbox or --aoi")
    scene = urls.join(output_root(out), "input", f"{NAME}.hdf")
    say(f"Writing a synthetic coastal city as an ASTER granule: {urls.redact(scene)}")
    city = make_city()
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        write_granule(Path(folder, "granule.hdf"), observe(city))
        urls.move_in(Path(folder, "granule.hdf"), scene)
    profile = urls.join(urls.parent(scene), PROFILE.name)
    urls.write_bytes(profile, PROFILE.read_bytes())
    summaries: list[RunSummary] = []

    def work(**options: Any) -> "RunSummary":
        summaries.append(run(scene, out, profiles=profile, overwrite=True, **options))
        return summaries[0]

    if watch(work, cluster):
        return 1
    (outcome,) = summaries[0].done
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        found = errors(city, str(outcome.item))
    if json:
        print_json({"errors": found, "item": outcome.item, "report": outcome.report})
        return 0
    print(f"\n{'Against the synthetic truth':<30}{'bias':>9}{'RMSE':>9}  RMSE of the best constant")
    for name, error in found.items():
        print(f"{name:<30}" + "".join(f"{value:>9.4f}" for value in error.values()))
    print(f"\nReport: {outcome.report}")
    return 0
