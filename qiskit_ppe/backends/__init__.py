"""Gets shots. Only this package knows of Aer or of the IBM runtime."""
