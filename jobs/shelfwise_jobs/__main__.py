"""`python -m shelfwise_jobs`, which is also the script to hand to spark-submit."""

from shelfwise_jobs.cli import main

if __name__ == "__main__":
    main()
