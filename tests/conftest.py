import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def unoptimised():
    """For tests of what surrounds a controller: its C then compiles in a quarter of the time."""
    from zonotube.codegen import project

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(project, "HOST_FLAGS", (*project.HOST_FLAGS, "-O0"))
        yield
