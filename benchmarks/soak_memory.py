"""Follows the memory of an adaptive run that builds its meshes anew in every iteration."""

import shutil
import subprocess

import psutil
from common import ENVIRONMENT, JOBS, command_for, parser_for, table


def main() -> None:
    parser = parser_for("soak_memory", __doc__)
    parser.add_argument("--iterations", type=int, default=300)
    parser.add_argument("--ranks", type=int, default=1, help="all of which share the mesh")
    options = parser.parse_args()
    settings = [
        "domain.cells=[12,24]",
        "load.0.box=[[0.85,0],[1,0]]",
        "design.volume=0.4",
        "mesh={adapt=true,reset=true,tolerance=0.03}",
        f"optimizer={{max_iterations={options.iterations},tolerance=0}}",
    ]
    shutil.rmtree(options.out, ignore_errors=True)
    command = command_for(JOBS / "leg.toml", options.out, settings, options.ranks)
    command.append(f"--ranks-per-sample={options.ranks}")
    megabytes = []
    with psutil.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        for line in process.stdout:
            if line.startswith(b"iteration"):
                family = [process, *process.children()]
                megabytes.append(max(each.memory_info().rss for each in family) // 10**6)
    if process.returncode:
        raise SystemExit(process.returncode)
    marks = [len(megabytes) * sixth // 6 for sixth in range(1, 7)]
    print(table(["Iteration", *map(str, marks)], [["MB", *(megabytes[m - 1] for m in marks)]]))


if __name__ == "__main__":
    main()
