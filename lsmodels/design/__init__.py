"""Terms and data to a design: column types, missing rows, coding, and blocks of rows on demand."""
