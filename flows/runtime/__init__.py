"""What a flow runs on: the embedded Prefect server, the deployments, and stages as Prefect tasks."""
