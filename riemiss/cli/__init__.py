"""The command line."""

import click

import riemiss
from riemiss.cli._cluster import cluster
from riemiss.cli._console import example_text
from riemiss.cli._evaluate import evaluate
from riemiss.cli._fit import fit
from riemiss.cli._impute import impute
from riemiss.cli._inspect import inspect
from riemiss.cli._predict import predict
from riemiss.cli._reproduce import reproduce

__all__ = ["main"]

_EXAMPLES = [
    "riemiss cluster --out demo",
    "riemiss fit parcels.csv --model crops.riemiss",
    "riemiss predict new_parcels.csv --model crops.riemiss --out labels.csv",
]


@click.group(
    "riemiss",
    commands=[cluster, evaluate, fit, impute, inspect, predict, reproduce],
    epilog=example_text(_EXAMPLES),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(riemiss.__version__, prog_name="riemiss")
def main() -> None:
    """Classify parcels and cluster images that have gaps."""
