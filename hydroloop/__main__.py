from hydroloop.cli import main

main()
