"""One agent's update rules. Together the agents solve Z G = B, G = blkdiag(Γ_i) + L ⊗ I.

With the drive B_i = E_i, the limit is G⁻¹ and K_i = 𝐘 Z_i X_iᵀ. Any other drive gives B G⁻¹,
so a caller that needs only a few combinations of the rows of G⁻¹ exchanges only those.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from dkoop_ros.arrays import Array
from dkoop_ros.koopman.graph import Graph


def gradient_step(
    z: Array, others: Sequence[Array], gram: Array, drive: Array, alpha: float
) -> Array:
    """Algorithm 1 in small matrices: Z⁺ = Z + α (B − Z Γ − Σ (Z − Z_j))."""
    return z + alpha * (sum(others, drive) - z @ gram - len(others) * z)


def jacobi_gain(gram: Array, degree: int) -> Array:
    """(Γ + deg I)⁻¹. Only a lone agent can need the pseudo-inverse."""
    return np.linalg.inv(gram + degree * np.eye(len(gram))) if degree else gram_inverse(gram)


def jacobi_step(others: Sequence[Array], gain: Array, drive: Array) -> Array:
    """Block-Jacobi: Z⁺ = (B + Σ Z_j)(Γ + deg I)⁻¹."""
    return sum(others, drive) @ gain


def gram_inverse(gram: Array) -> Array:
    """The pseudo-inverse of a Gram matrix, cut off just above its rounding error."""
    return np.linalg.pinv(gram, rcond=1e-13, hermitian=True)


def identity_drive(index: int, agents: int, columns: int) -> Array:
    """E_i, the i-th block column of the identity."""
    return np.eye(agents * columns, columns, k=-index * columns)


def safe_step(norm: float, degree: float) -> float:
    """Half the bound 2 / (max ‖X_i‖² + λ_max(L)), where λ_max(L) ≤ 2 max deg."""
    return 1.0 / max(norm + 2 * degree, 1e-9)


def coupled_gram(grams: Sequence[Array], graph: Graph) -> Array:
    """G."""
    return block_diag(*grams) + np.kron(graph.laplacian(), np.eye(len(grams[0])))


def spectrum(grams: Sequence[Array], graph: Graph) -> Array:
    """The non-zero eigenvalues of G, ascending: those of the paper's −M."""
    values = np.linalg.eigvalsh(coupled_gram(grams, graph))
    return values[values > 1e-11 * values[-1]]


def alpha_max(grams: Sequence[Array], graph: Graph) -> float:
    """Theorem 1's largest step size."""
    return float(2 / spectrum(grams, graph)[-1])


def rho_max(grams: Sequence[Array], graph: Graph, alpha: float) -> float:
    """Theorem 1's rate of convergence."""
    return float(np.abs(1 - alpha * spectrum(grams, graph)).max())
