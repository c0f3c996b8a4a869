"""Which of SciPy's tests are set aside, and which are meant to fail, each under its reason.

A name is `file::class::test[parameters]`. A star stands for any text, and a name without
parameters stands for all of them. docs/coming-from-scipy.md explains the differences.
"""

import re


def each(pattern, *words):
    return [pattern.format(word) for word in words]


# A test that calls no function of talweg needs no entry, unless the swap makes it fail.
PRIVATE = {
    "builds SciPy's private RootResults": ["test_zeros::TestRootResults::*"],
    "runs the global optimizers, which talweg does not offer": [
        "test_optimize::TestGlobalOptimization::*"
    ],
}

INTENDED = {
    "a substituted method is reported as the one that ran, and warns": [
        *each(
            "test__root::TestRoot::test_method_in_result[{}]",
            "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing", "krylov",
            "df-sane",
        ),
        "test__root::TestRoot::test_gh_10370",
        "test_minpack::TestCurveFit::test_dtypes",
        "test_linprog::test_deprecation",
    ],
    "a substituted method has its substitute's path, fields and status codes": [
        *each("test_optimize::test_bounded_powell_{}", "outsidebounds", "vs_powell"),
        *each("test_optimize::TestOptimizeWrapper*::test_{}", "powell", "powell_bounded", "cobyqa"),
        *each("test_optimize::TestOptimizeSimple::test_callback_stopiteration[*-{}]",
              "cobyla", "cobyqa"),
        "test_optimize::TestOptimizeSimple::test_respect_maxiter[cobyqa]",
        "test_optimize::TestIterationLimits::test_powell_limit",
        "test_least_squares::test_fp32_gh12991",
    ],
    "counts of evaluations and iterations, and the points visited": [
        *each(
            "test_optimize::TestOptimizeWrapper*::test_{}",
            "cg", "bfgs", "neldermead", "neldermead_initial_simplex", "ncg", "ncg_hess",
            "ncg_hessp",
        ),
        "test_optimize::TestOptimize*Disp::test_bfgs_c1",
        "test_optimize::TestOptimizeSimple::test_initial_step_scaling",
        "test_optimize::TestOptimizeSimple::test_callback_stopiteration[*-nelder-mead]",
        "test_optimize::TestIterationLimits::test_neldermead_limit",
        "test_optimize::TestNewtonCg::test_himmelblau",
        "test_optimize::test_all_bounds_equal[SLSQP]",
        "test_zeros::TestNewton::test_gh17570_defaults",
        "test_linprog::TestLinprog*::test_maxiter",
    ],
    "the presolve and status codes of SciPy's retired methods of linprog": [
        *each(
            "test_linprog::TestLinprog{}*::test_unbounded_no_nontrivial_constraints_*",
            "Simplex", "IP", "RS",
        ),
        *each("test_linprog::TestLinprog{}*::test_zero_column_2", "Simplex", "IP", "RS"),
        "test_linprog::TestLinprogRS*::test_unbounded_below_no_presolve_corrected",
        "test_linprog::Test*RS*::test_nontrivial_problem_with_bad_guess",
    ],
    "talweg takes input that SciPy refuses": [
        *each("test_least_squares::TestLM::test_{}", "bounds_not_supported", "loss"),
        "test_least_squares::test_small_tolerances_for_lm",
        "test_least_squares::Test*::test_inconsistent_shape",
        "test_least_squares::Test*::test_x_scale_jac_scale",
        "test_minpack::TestCurveFit::test_bounds",
        "test_optimize::TestOptimizeSimple::test_finite_differences_hess",
        "test_zeros::test_gh_9608_preserve_array_shape",
        *each("test_linprog::TestLinprog{}*::test_sparse_constraints", "Simplex", "RS"),
        "test_linprog::TestLinprogSimplex*::test_integrality_without_highs",
    ],
    "talweg solves a problem on which the test expects failure or a rough answer": [
        "test_optimize::test_neldermead_adaptive",
        "test_optimize::TestOptimizeSimple::test_minimize_l_bfgs_maxls",
        "test_optimize::TestOptimizeSimple::test_minimize_tol_parameter",
        "test_optimize::TestBracket::test_minimize_scalar_success_false",
        "test_lsq_linear::TestTRF::test_sparse_ill_conditioned",
        *each("test_linprog::TestLinprogSimplex*::test_{}", "cyclic_bland", "bug_8174_low_tol"),
        *each(
            "test_linprog::TestLinprogSimplexNoPresolve::test_{}",
            "bug_6139_low_tol", "bounds_infeasible_2",
        ),
    ],
    "a failure returns the best finite point, not NaN or infinity": [
        "test_optimize::TestOptimizeWrapper*::test_bfgs_infinite",
        "test_optimize::TestOptimizeSimple::test_bfgs_nan_return",
    ],
    "the slope of a fixed variable is the true one where that is known, not NaN": [
        *each("test_optimize::test_equal_bounds[*-constraints{}-*-kwds1-SLSQP]", 2, 5, 6, 7),
        *each("test_optimize::test_equal_bounds[*-constraints{}-*-kwds2-SLSQP]", 2, 5, 6, 7),
    ],
    "the wording of messages": [
        "test_optimize::TestOptimizeSimple::test_l_bfgs_b_maxiter",
        "test_milp::test_result",
        "test_linprog::TestLinprogSimplex*::test_optimize_result",
    ],
    "finite differences give another seventh digit": [
        *each("test_minpack::TestCurveFit::test_{}", "curvefit_covariance", "gh4555b"),
        "test_slsqp::TestSLSQP::test_minimize_unbounded_approximated",
    ],
    "arithmetic is in double precision": ["test_optimize::test_neldermead_respect_fp"],
}  # fmt: skip


def entry_for(name, table):
    """The reason under which `table` lists a test, or None."""
    for reason, patterns in table.items():
        for pattern in patterns:
            if re.fullmatch(re.escape(pattern).replace(r"\*", ".*") + r"(\[.*\])?", name):
                return reason
    return None
