"""What exists for the compiler's sake: forms of loops and reductions that suit each device."""
