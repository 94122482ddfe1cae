"""What a kernel is made of. A basis supplies features, and their integrals."""
