"""Problems with w = F(x), as sequences of linear ones."""
