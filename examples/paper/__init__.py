"""The paper's results, reproduced: `python -m zonotube.examples.paper`."""
