"""What the commands on failures do: read the question, ask an oracle, and show the rows."""
