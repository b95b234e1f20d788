from ocp.trajectory.arc_sequence import ArcSequence, Switch

TWO_CONTROLS = ArcSequence((1, -1), (Switch(2, {0: 0}), Switch(3, {1: 0}), Switch(8, {0: 1})), 10)


def test_painting_adds_an_arc_and_leaves_the_other_control():
    painted = TWO_CONTROLS.painted(2, 4, {0: -1})
    assert painted.modes == [(1, -1), (-1, -1), (-1, 0), (0, 0), (1, 0)]
    assert painted.knots.tolist() == [0, 2, 3, 4, 8, 10]


def test_switches_of_different_controls_may_cross():
    crossed = TWO_CONTROLS.with_knots([0, 4, 3, 8, 10]).untangled()
    assert crossed.modes == [(1, -1), (1, 0), (0, 0), (1, 0)]


def test_an_arc_that_ends_before_it_starts_is_dropped():
    assert TWO_CONTROLS.with_knots([0, 9, 3, 8, 10]).untangled().modes == [(1, -1), (1, 0)]
    assert TWO_CONTROLS.with_knots([0, -1, 3, 11, 10]).untangled().modes == [(0, -1), (0, 0)]
