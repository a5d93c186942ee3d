"""What a written grammar's weights imply, and learning them: surprisal and inside-outside."""
