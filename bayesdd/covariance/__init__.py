"""The covariance of a process on the mesh. Only this folder knows how it is factorised."""
