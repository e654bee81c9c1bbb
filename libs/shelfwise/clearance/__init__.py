"""Weekly markdown plans (Caro and Gallien)."""
