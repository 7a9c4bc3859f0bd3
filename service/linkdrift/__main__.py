from linkdrift.cli import main

main()
