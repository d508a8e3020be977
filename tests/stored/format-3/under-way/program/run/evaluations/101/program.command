sh solve.sh 101
