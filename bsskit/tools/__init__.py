"""What is built on a separation: files, batches, the bench, reports, mixing and scores."""
