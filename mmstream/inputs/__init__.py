"""What users pass, checked: options and batches of draws."""
