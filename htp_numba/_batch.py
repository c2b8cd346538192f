solve_many=None
