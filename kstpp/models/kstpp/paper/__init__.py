"""The paper preset: even grids, exact interpolation and Gauss-Legendre quadrature."""
