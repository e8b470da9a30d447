import numpy as np
from pytest import approx

from cosim.solvers.linear import LinearProgramme, Term


def test_terms_on_one_column_add_up_and_a_row_may_come_to_nothing():
    programme = LinearProgramme()
    x = programme.columns((2,), 0, 10, [1, 2])
    programme.rows((2,), [Term(x), Term(x, np.array([-1.0, 3.0]))], high=2)
    assert programme.solve().values == approx([10, 0.5])
    row = programme.rows((1,), [Term(x[None]), Term(x[:1])], high=6.5)
    optimum = programme.solve()
    assert optimum.values == approx([3, 0.5])
    assert optimum.duals[row] == approx([0.5])
