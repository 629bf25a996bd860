"""Single flights, and lists of them: the verdict, what would have avoided a contrail, and the evidence."""
