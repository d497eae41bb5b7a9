import codecs

import pytest
from cases import CHITNIS, MODELS, places

import metanet as mn

SIRS = """format = 1
flows = [
  { from = "S", to = "I", rate = "S * exposure(contact * present(I) / present(S + I + R))" },
  { from = "I", to = "R", rate = "recovery * I" },
  { from = "R", to = "S", rate = "0.01 * R" },
]
[humans]
S = {}
I = { infected = true }
R = {}
[parameters]
contact = 0.3
recovery = 0.1  # días
"""


@pytest.fixture
def edited(tmp_path):
    def write(old="", new="", text=SIRS):
        assert old in text
        path = tmp_path / "mi modelo ñ.toml"
        path.write_text(text.replace(old, new, 1), encoding="utf-8")
        return path

    return write


def r0(model, **parameters):
    return mn.r0(mn.assemble(places({"a": 1000}), model, **parameters))


def test_a_total_that_the_flows_conserve_is_recognised(edited):
    state = mn.equilibrium(mn.assemble(places({"a": 1000}), edited()))
    assert state["S"]["a"] == pytest.approx(1000 / 3) and state["I"]["a"] == pytest.approx(2000 / 3 / 11)
    assert state.stable


def test_births_that_equal_deaths_conserve_the_total(edited):
    flows = '{ to = "S", rate = "0.1 * (S + I + R)" },' + "".join(
        f'{{ from = "{x}", rate = "0.1 * {x}" }},' for x in "SIR"
    )
    system = mn.assemble(places({"a": 1000}), edited("flows = [", f"flows = [{flows}"))
    assert mn.equilibrium(system)["S"]["a"] == pytest.approx(1000 / 1.5) and mn.equilibrium(system).stable


def test_the_disease_free_state_is_solved_for_and_moves_with_the_parameters(edited):
    model = edited(
        "flows = [",
        'flows = [{ from = "S", to = "R", rate = "vaccination * S" },',
        SIRS + 'vaccination = { default = 0.005, on = "group" }',
    )
    system = mn.assemble(places({"a": 1000}), model)
    assert mn.r0(system) == pytest.approx(3 * 2 / 3)
    assert mn.sensitivity(system)[["vaccination", "humans"]].tolist() == pytest.approx([-1 / 3, 0], abs=1e-9)


def test_a_population_that_never_settles_is_refused(edited):
    with pytest.raises(mn.MetanetError, match="'S' never settles at 'a'"):
        r0(edited("flows = [", 'flows = [{ to = "S", rate = "0.001 * S" },'))


@pytest.mark.parametrize(
    ("expression", "value"),
    [("2 ** -2 + +1", 1.25), ("sqrt(recovery * 40)", 2), ("exp(log(recovery))", 0.1), ("min(3, 2, recovery)", 0.1),
     ("max(recovery, 2) * abs(-recovery)", 0.2), ("step(recovery) + step(0)", 1), ("recovery ** recovery", 0.1**0.1),
     ("exp(1) * recovery ** -2", 271.8281828459045)],
)  # fmt: skip
def test_arithmetic(edited, expression, value):
    model = edited(
        "contact = 0.3", "contact = 0.3\nextra = " + f'{{ default = "{expression}", on = "group" }}'
    )
    assert mn.assemble(places({"a": 1}), model).parameters["extra"].item() == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("rate", "problem"),
    [
        ("recovry * I", "unknown name 'recovry'. Did you mean 'recovery'"),
        ("recovery * * I", "syntax error"),
        ("recovery * (I", "syntax error"),
        ("", "syntax error"),
        ("0,1 * I", "decimals with a point"),
        ("I ^ 2", r"\*\* instead"),
        ("I % 2", "not arithmetic"),
        ("I.real", "not arithmetic"),
        ("[I][0]", "not arithmetic"),
        ("I if R else S", "not arithmetic"),
        ("(lambda: I)()", "not arithmetic"),
        ("'I'", "not arithmetic"),
        ("open('made', 'w')", "unknown function 'open'"),
        ("__import__('os').getcwd()", "not arithmetic"),
        ("9 ** 9 ** 9 ** 9 * I", "not a finite number"),
        ("log(0) * I", "not a finite number"),
        ("sqrt(-1) * I", "not a finite number"),
        ("I / 0", "division by zero"),
        ("max(I)", "two or more"),
        ("contact * I", r"mixes values by group \('I'\) with values by patch \('contact'\)"),
        ("present(I)", "must be a value by group"),
        ("exposure(I)", "'I' is by group"),
        ("-" * 1900 + "I", "nested too deeply"),
    ],
)
def test_a_bad_expression_is_pointed_to(edited, rate, problem):
    with pytest.raises(mn.MetanetError, match=rf"ñ\.toml, line 4, flows\[2\]\.rate: .*{problem}"):
        mn.load_model(edited("recovery * I", rate))


def test_the_caret_stands_under_the_fault(edited):
    with pytest.raises(mn.MetanetError) as error:
        mn.load_model(edited("recovery * I", "recovery * J"))
    text, caret = str(error.value).splitlines()[-2:]
    assert text[caret.index("^")] == "J"


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("format = 1", "format = 2", "format = 1"),
        ("[humans]", "[humans", "not valid TOML.*line 7"),
        ("infected = true", "infectd = true", "humans.I.infectd: unknown key. Did you mean 'infected'"),
        ("infected = true", "", "no infection"),
        ('to = "R"', 'to = "Q"', r"flows\[2\]: unknown compartment 'Q'"),
        (', rate = "0.01 * R"', "", r"flows\[3\].rate: missing"),
        ("contact = 0.3", 'contact = "2 * contact"', "in terms of itself"),
        ("contact = 0.3", 'contact = "present(I)"', "cannot depend on a compartment"),
        ("contact = 0.3", "contact = 0.3\nS = 1", "already in"),
        ("contact = 0.3", "contact = 0.3\nlambda = 1", "reserved"),
        ("contact = 0.3", 'contact = 0.3\n"a b" = 1', "letters, digits"),
        ('from = "I", to = "R"', 'from = "S", to = "R"', "nobody ever leaves"),
        ("flows = [", 'flows = [{ to = "I", rate = 0.1 },', "no disease-free state"),
    ],
)
def test_a_bad_declaration_is_explained(edited, old, new, problem):
    with pytest.raises(mn.MetanetError, match=problem):
        mn.load_model(edited(old, new))


def test_a_species_enters_infection_through_one_compartment(edited):
    text = SIRS.replace("flows = [", 'flows = [{ from = "S", to = "R", rate = "S * I" },')
    with pytest.raises(mn.MetanetError, match="enter infection through 'I', 'R'"):
        mn.load_model(edited("R = {}", "R = { infected = true }", text))


def test_exposure_inside_a_patchs_own_flow_follows_people(edited):
    flows = '{ to = "M", rate = "present(humans * exposure(contact))" }, { from = "M", rate = "0.5 * M" },'
    model = edited("flows = [", f"flows = [{flows}", f"{SIRS}[mosquitoes]\nM = {{ start = 1 }}")
    assert mn.equilibrium(mn.assemble(places({"a": 1000}), model))["M"]["a"] == pytest.approx(600)


def test_a_carrier_that_is_not_marked_infected_is_refused(edited):
    with pytest.raises(mn.MetanetError, match="'R' causes infections"):
        r0(edited("present(I)", "present(I + 0.1 * R)"))


def test_a_rate_that_forgets_its_count_is_refused(edited):
    with pytest.raises(mn.MetanetError, match=r"flows\[2\].*multiply it by a count"):
        r0(edited("recovery * I", "recovery"))


def test_definitions_cannot_multiply_without_bound(edited):
    doubling = "".join(f'd{k + 1} = "exp(d{k}) + log(d{k})"\n' for k in range(40))
    with pytest.raises(mn.MetanetError, match="too long"):
        mn.load_model(edited(text=f'{SIRS}[definitions]\nd0 = "recovery"\n{doubling}'))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "model.toml"
    path.write_bytes(codecs.encode(SIRS.replace("\n", "\r\n"), encoding))
    assert r0(path) == r0(str(path)) == pytest.approx(3)


@pytest.mark.parametrize("model", [*MODELS, CHITNIS])
def test_a_model_prints_every_equation_and_parameter(model):
    model = mn.load_model(model)
    lines = [line.strip() for line in str(model).splitlines()]
    for name in model.compartments:
        assert any(line.startswith((f"{name}' = ", f"{name} = ")) for line in lines)
    for name in model.parameters:
        assert any(line.startswith((f"{name} = ", f"{name} (required)")) for line in lines)


def test_the_susceptibles_hold_the_people_wherever_they_are_listed(edited):
    lifelong = SIRS.replace("0.01 * R", "0 * R")
    assert r0(
        edited("S = {}\nI = { infected = true }\nR = {}", "R = {}\nS = {}\nI = { infected = true }", lifelong)
    ) == pytest.approx(3)
    assert r0(edited("R = {}", 'R = { start = "0.4 * humans" }', lifelong)) == pytest.approx(3 * 0.6)


@pytest.mark.parametrize(
    ("old", "new", "source"), [("S * exposure", "exposure", "S"), ("0.01 * R", "0.01 * I", "R")]
)
def test_a_rate_that_ignores_its_source_is_queried(edited, old, new, source):
    with pytest.warns(mn.MetanetWarning, match=f"line .* does not depend on '{source}'"):
        r0(edited(old, new))


@pytest.mark.parametrize(
    ("old", "new", "match"),
    [
        ("present(I)", "sqrt(present(I))", "line 3.*no root"),
        ("0.01 * R", "lambda * R", "'lambda' is reserved"),
    ],
)
def test_a_mistake_is_blamed_on_the_model(edited, old, new, match):
    with pytest.raises(mn.MetanetError, match=match):
        r0(edited(old, new))
