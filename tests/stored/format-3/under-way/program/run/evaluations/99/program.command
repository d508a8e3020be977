sh solve.sh 99
