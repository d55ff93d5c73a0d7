# Deployments for a work pool. From this folder:
#
#   prefect work-pool create sslr --type process
#   prefect deploy --all
#   prefect worker start --pool sslr
#
# Point `study` and `folder` at your own files. `sslr serve` needs none of this. See docs/running.md.
name: sslr

build:
  - prefect.deployments.steps.run_shell_script:
      id: here
      script: pwd
      stream_output: false

# Workers import the installed package, so there is no code to fetch. A run stays in its own temporary
# folder, where no other `tasks` or `flows` can shadow ours.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  work_pool: &pool
    name: sslr
    job_variables:
      env:
        # Relative paths among a run's parameters start here.
        SSLR_BASE_DIR: "{{ here.stdout }}"
        DO_NOT_TRACK: "1"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

deployments:
  - name: on-demand
    entrypoint: flows.analysis.analyse
    work_pool: *pool
    parameters:
      study: data/nhefs.yaml

  - name: nightly
    entrypoint: flows.analysis.analyse
    work_pool: *pool
    parameters:
      study: data/nhefs.yaml
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
        slug: nightly

  - name: batch
    entrypoint: flows.analysis.analyse_folder
    work_pool: *pool
    parameters:
      folder: data

  - name: simulation
    entrypoint: flows.simulation.simulate
    work_pool: *pool
