"""What the steps run on: the server, DVC's stages, stamps, jobs and the cluster."""
