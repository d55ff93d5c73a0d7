from schemas.layout import Feature, Layout, Variable
from schemas.roles import KnownFor, Role


def variable(name, role, features=1, **fields):
    made = [Feature(name=f"{name}{number}", binary=False) for number in range(features)]
    return Variable(name=name, role=role, features=made, **fields)


def places(features):
    return [(each.name, each.column) for each in features]


def test_each_table_numbers_its_own_columns_whatever_the_roles():
    layout = Layout(
        variables=[
            variable("y", Role.OUTCOME, known_for=KnownFor.CHARTS),
            variable("z", Role.EXPOSURE, 2),
            variable("frailty", Role.CONTROL, known_for=KnownFor.CHARTS),
            variable("score", Role.SURROGATE, stands_for="frailty"),
            variable("code", Role.SURROGATE, stands_for="y"),
            variable("z", Role.CONTROL, made_of="events"),
        ]
    )
    assert places(layout.in_shards) == [("z0", 0), ("z1", 1), ("score0", 2), ("code0", 3), ("z0", 4)]
    assert places(layout.with_role(Role.CONTROL)) == [("frailty0", 1), ("z0", 4)]
    assert places(layout.surrogates_of(layout.outcome.variable)) == [("code0", 3)]
    assert places(layout.made_from("z")) == [("z0", 0), ("z1", 1)]
