"""The web app in which merchants question, approve and export recommendations."""
