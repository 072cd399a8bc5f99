"""Which acados is used, and the forms of its interface that the installed one cannot show."""

import subprocess
from types import SimpleNamespace

import casadi as ca
import pytest

from support import example, tool
from support.backends import acados
from zonotube.cli import main
from zonotube.codegen import project
from zonotube.codegen.acados import versions as acados_versions
from zonotube.offline.errors import ToolError


@pytest.fixture
def source_tree(tmp_path, monkeypatch):
    """The installed acados, laid out as a user's own checkout under an awkward name."""
    installed, root = acados(), tmp_path / "Pat's acados"
    package = root / "interfaces" / "acados_template" / "acados_template"
    package.parent.mkdir(parents=True)
    package.symlink_to(installed.package)
    (root / "bin").mkdir()
    (root / "bin" / "t_renderer").symlink_to(installed.renderer)
    for name in ("include", "lib"):
        (root / name).symlink_to(installed.root / name)
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(root))
    return root


def test_the_users_own_acados_is_preferred(source_tree, tmp_path):
    design = example("radiator")
    controller = project.build(design, tmp_path / "out", "acados")
    assert controller.step(design.plant.x0).status == "optimal"
    assert str(source_tree / "lib") in (tmp_path / "out" / "CMakeLists.txt").read_text()


def test_an_unfinished_acados_is_named_and_not_passed_over(source_tree, tmp_path):
    (source_tree / "lib").unlink()
    with pytest.raises(ToolError, match=r"ACADOS_SOURCE_DIR is .*libacados\.\w+ is missing"):
        project.generate(example("radiator"), tmp_path / "out", "acados")


def test_a_failing_acados_template_is_quoted(source_tree, tmp_path, monkeypatch):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "__init__.py").write_text("import a_missing_module")
    monkeypatch.setenv("ACADOS_PYTHON_INTERFACE_PATH", str(tmp_path / "broken"))
    with pytest.raises(ToolError, match="No module named 'a_missing_module'"):
        project.generate(example("radiator"), tmp_path / "out", "acados")
    assert not (tmp_path / "out").exists()


def test_without_acados_the_build_names_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path / "empty"))
    example("radiator").save(tmp_path)
    assert main(["build", str(tmp_path), "--backend", "acados"]) == 4
    assert "`zonotube setup acados`" in capsys.readouterr().err
    assert not (tmp_path / "acados").exists()


@pytest.mark.parametrize("config", ["ocp_nlp_config *config,", ""])
@pytest.mark.parametrize("problem", ["", "ocp_nlp_in *in,"])
def test_the_c_calls_fit_each_form_of_the_header(config, problem):
    kinds = ("config", "dims", "out", "in", "solver")
    header = "".join(f"typedef struct {kind} ocp_nlp_{kind};\n" for kind in kinds) + (
        "void ocp_nlp_get_at_stage(ocp_nlp_config *config, ocp_nlp_in *in);\n"
        f"void ocp_nlp_get({config} ocp_nlp_solver *solver,\n const char *field, void *value);\n"
        "void ocp_nlp_out_set(ocp_nlp_config *config, ocp_nlp_dims *dims, ocp_nlp_out *out,\n"
        f" {problem} int stage, const char *field, void *value);\n"
        "int ocp_nlp_constraints_model_set(ocp_nlp_config *config, ocp_nlp_dims *dims,\n"
        f" ocp_nlp_in *in, {problem and 'ocp_nlp_out *out,'} int stage, const char *f, void *v);\n"
    )
    members = "".join(f"ocp_nlp_{kind} *nlp_{kind};" for kind in kinds)
    source = (
        f"{header}{acados_versions.c_calls(header)}\nstruct capsule {{{members}}};\n"
        'void f(struct capsule *c) { ZT_ACADOS_SET(c, 1, "x", c); ZT_ACADOS_REPORT(c, "y", c);'
        ' ZT_ACADOS_BOUND(c, 1, "lbu", c); }'
    )
    command = [tool("cc"), "-Werror", "-fsyntax-only", "-x", "c", "-"]
    assert subprocess.run(command, input=source, text=True).returncode == 0


@pytest.mark.parametrize("holder", ["code_gen_opts", "code_gen_options"])
@pytest.mark.parametrize("takes_file", [True, False])
def test_a_newer_acados_template_gets_its_own_names(holder, takes_file, tmp_path):
    parts = ("model", "cost", "constraints", "dims", holder)
    ocp = SimpleNamespace(**{part: SimpleNamespace() for part in parts})
    ocp.solver_options = SimpleNamespace(N_horizon=None)
    generated = []
    solver = SimpleNamespace(generate=lambda ocp, json_file: generated.append(ocp))
    if not takes_file:
        solver.generate = lambda ocp: generated.append(ocp)
    template = SimpleNamespace(AcadosOcp=lambda: ocp, AcadosOcpSolver=solver)
    x = ca.SX.sym("x")
    model = ca.Function("node", [x], [2 * x], ["x"], ["disc_dyn_expr"])
    request = {"name": "a", "nodes": 7, "model": model, "parameters": []}
    request |= {"cost": {}, "constraints": {}, "options": {}}
    acados_versions.export(template, request, tmp_path)
    assert generated == [ocp] and ocp.name == "a"
    assert ocp.solver_options.N_horizon == 7 and not vars(ocp.dims)
    assert getattr(ocp, holder).code_export_directory == str(tmp_path)
