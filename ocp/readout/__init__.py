"""What is read off a plan or a simulation: definitions, series, and the table by period."""
