#include "check.hpp"
#include "talweg/dense/algebra.hpp"

using namespace talweg;

TEST(factorizations_solve_their_systems) {
  for (const Index n : {1, 2, 7, 16, 17, 40, 131}) {
    const Matrix a = Matrix::Random(n, n), identity = Matrix::Identity(n, n);
    const Matrix definite = a.lazyProduct(a.transpose()) + identity;
    const Vector x = Vector::Random(n);
    CHECK((product_transpose(a, a) + identity - definite).norm() < 1e-11);

    Lu lu;
    CHECK(lu.factor(a));
    CHECK((lu.solve(times(a, x)) - x).norm() < 1e-9);
    Matrix solved = a;
    lu.solve_in_place(target(solved));
    CHECK((solved - identity).norm() < 1e-9);

    Cholesky cholesky;
    CHECK(cholesky.factor(definite));
    CHECK((cholesky.solve(transpose_times(definite, x)) - x).norm() < 1e-10);
    CHECK((product(cholesky.inverse(), definite) - identity).norm() < 1e-10);
    CHECK(!cholesky.factor(definite, -1.001 * symmetric_spectrum(definite).values[0]));
  }
}

TEST(a_singular_matrix_is_reported) { CHECK(!Lu().factor(Matrix::Ones(3, 3))); }
