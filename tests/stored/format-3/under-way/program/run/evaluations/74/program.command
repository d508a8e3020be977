sh solve.sh 74
