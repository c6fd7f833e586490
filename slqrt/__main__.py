from slqrt.cli import main

main(prog_name="slqrt")
