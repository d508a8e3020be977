sh solve.sh 24
