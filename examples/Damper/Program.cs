using Zbo;

// A tuned mass damper of 5% of a building's mass. x is its tuning and its damping, and y the frequency that shakes the building.
double Amplitude(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
{
    var (tuning, frequency) = (x[0] * x[0], y[0] * y[0]);
    var damping = 4 * x[1] * x[1] * frequency;
    var undamped = (0.05 * tuning * frequency) - ((frequency - 1) * (frequency - tuning));
    return Math.Sqrt((damping + Math.Pow(frequency - tuning, 2)) / ((damping * Math.Pow((1.05 * frequency) - 1, 2)) + (undamped * undamped)));
}

var problem = BilevelProblem.WorstCase(Amplitude, startX: [1.0, 0.1], startY: [1.0]) with
{
    XSet = FeasibleSet.Box([0.8, 0.02], [1.2, 0.4]),
    YSet = FeasibleSet.Box([0.6], [1.4]),
    XNames = ["tuning", "damping"],
    YNames = ["frequency"],
};

var result = Bilevel.Solve(problem);
Console.WriteLine(result);
return result.StopReason == StopReason.Converged ? 0 : 1;
