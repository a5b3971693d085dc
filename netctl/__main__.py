from netctl._cli.app import main

main()
