"""What every job runs on. Nothing here knows any job."""
