namespace Zbo.Bench;

/// <summary>Problems whose costs take next to no time.</summary>
internal static class Cheap
{
    /// <summary>It reads two entries of each vector, whatever their lengths.</summary>
    public static BilevelProblem Trivial(int n, int m) => new(
        (x, y, _) => Square(x[0] - 1) + Square(y[0] - 3) + Square(x[^1]),
        (x, y, _) => Square(y[0] - x[0]) + Square(y[^1]),
        new double[n],
        new double[m]);

    public static PenaltyMethod Penalty(int iterations) => Listing.Penalty with { OuterStep = 1e-3, InnerStep = 1e-3, Iterations = iterations, Answer = AnswerKind.Last };

    /// <summary>Not quadratic, coupled, and O(n + m) to evaluate.</summary>
    public static double Upper(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        var sum = 0.0;
        for (var i = 0; i < x.Length; i++)
        {
            sum += (1 + (i % 7)) * Square(x[i] - 1);
        }

        for (var j = 0; j < y.Length; j++)
        {
            sum += Math.Sqrt(1 + Square(y[j] - (j % 3)));
        }

        return sum;
    }

    public static double Lower(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        var sum = 0.0;
        for (var j = 0; j < y.Length; j++)
        {
            var miss = Square(y[j] - x[j % x.Length] - (0.3 * y[(j + 1) % y.Length]));
            sum += miss + (0.1 * miss * miss);
        }

        return sum;
    }

    private static double Square(double value) => value * value;
}
