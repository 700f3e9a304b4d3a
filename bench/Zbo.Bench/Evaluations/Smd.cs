namespace Zbo.Bench;

/// <summary>
/// SMD1 to 8 of Sinha, Malo and Deb (2014), with every variable moved by a random offset and a random start. x is (a, b)
/// and y is (c, d), and a link ties each b to a d. At the optimum both costs are 0.
/// </summary>
internal sealed class Smd
{
    private const int Half = 5;

    // The authors' code splits SMD6's c into q = 2 entries and s = 3. The follower ties those s in pairs, and ignores an odd one.
    private const int Untied = Half / 2;
    private const double Inset = 1e-5, MostOffset = 20;

    private static readonly (double Min, double Max) Wide = (-5, 10), HalfTurn = (Inset - (Math.PI / 2), (Math.PI / 2) - Inset), UpToE = (Inset, Math.E);

    private readonly int number;
    private readonly double[] offsets;

    public Smd(int number, int seed)
    {
        this.number = number;
        var key = Core.KeyModule.child(number, Core.KeyModule.ofSeed(seed));
        double Uniform(int index) => Core.KeyModule.uniform(Core.KeyModule.child(index, key));
        var (ofB, ofD) = number switch
        {
            1 or 3 => (Wide, HalfTurn),
            2 or 7 => ((-5, 1), UpToE),
            4 => ((-1, 1), (0, Math.E)),
            _ => (Wide, Wide),
        };
        (double Min, double Max)[] ranges = [.. new[] { Wide, ofB, Wide, ofD }.SelectMany(range => Enumerable.Repeat(range, Half))];
        offsets = [.. ranges.Select((_, i) => MostOffset * ((2 * Uniform(i)) - 1))];
        double[] At(Func<int, double> share) => [.. ranges.Select((range, i) => offsets[i] + range.Min + (share(i) * (range.Max - range.Min)))];
        var (min, max, start) = (At(_ => 0), At(_ => 1), At(i => Uniform(-1 - i)));
        const int Size = 2 * Half;
        Problem = new BilevelProblem((x, y, _) => Costs(x, y).Upper, (x, y, _) => Costs(x, y).Lower, start[..Size], start[Size..])
        {
            XSet = FeasibleSet.Box(min[..Size], max[..Size]),
            YSet = FeasibleSet.Box(min[Size..], max[Size..]),
        };
    }

    public BilevelProblem Problem { get; }

    /// <summary>The larger of the two costs' distances from 0.</summary>
    public double Error(IReadOnlyList<double> x, IReadOnlyList<double> y) =>
        Costs([.. x], [.. y]) is var (upper, lower) ? Math.Max(Math.Abs(upper), Math.Abs(lower)) : double.NaN;

    private static double Squares(IEnumerable<double> v) => v.Sum(t => t * t);

    private static double Rastrigin(double[] v) => v.Sum(t => 1 + (t * t) - Math.Cos(2 * Math.PI * t));

    private static double Rosenbrock(double[] v) => Squares(v.Zip(v.Skip(1), (s, t) => t - (s * s))) + Squares(v[..^1].Select(s => s - 1));

    private static double Griewank(double[] v) => 1 + (Squares(v) / 400) - v.Select((t, i) => Math.Cos(t / Math.Sqrt(i + 1))).Aggregate((p, q) => p * q);

    private static double Ackley(double[] v) =>
        20 + Math.E - (20 * Math.Exp(-0.2 * Math.Sqrt(Squares(v) / v.Length))) - Math.Exp(v.Average(t => Math.Cos(2 * Math.PI * t)));

    private double Link(double b, double d) => number switch
    {
        1 => b - Math.Tan(d),
        2 or 7 => b - Math.Log(d),
        3 => (b * b) - Math.Tan(d),
        4 => Math.Abs(b) - Math.Log(1 + d),
        5 => Math.Abs(b) - (d * d),
        6 => b - d,
        _ => b - (d * d * d),
    };

    private (double Upper, double Lower) Costs(ReadOnlySpan<double> x, ReadOnlySpan<double> y)
    {
        var moved = Core.Vec.subtract([.. x, .. y], offsets);
        var (a, b, c, d) = (moved[..Half], moved[Half..(2 * Half)], moved[(2 * Half)..(3 * Half)], moved[(3 * Half)..]);
        var links = Squares(b.Zip(d, Link));
        var (upper, lower) = number switch
        {
            1 => (Squares(a) + Squares(c) + links, Squares(a) + Squares(c)),
            2 => (Squares(a) - Squares(c) - links, Squares(a) + Squares(c)),
            3 => (Squares(a) + Squares(c) + links, Squares(a) + Rastrigin(c)),
            4 => (Squares(a) - Squares(c) - links, Squares(a) + Rastrigin(c)),
            5 => (Squares(a) - Rosenbrock(c) - links, Squares(a) + Rosenbrock(c)),
            6 => (Squares(a) + Squares(c[Untied..]) - Squares(c[..Untied]) - links, Squares(a) + Squares(c[..Untied]) + Squares(c[Untied..].Chunk(2).Select(pair => pair[^1] - pair[0]))),
            7 => (Griewank(a) - Squares(c) - links, a.Sum(t => t * t * t) + Squares(c)),
            _ => (Ackley(a) - Rosenbrock(c) - links, a.Sum(Math.Abs) + Rosenbrock(c)),
        };
        return (upper + Squares(b), lower + links);
    }
}
