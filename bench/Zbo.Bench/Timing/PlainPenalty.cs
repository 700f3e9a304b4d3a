using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Zbo.Bench;

/// <summary>The baseline: the penalty method as one would write it on MathNet vectors.</summary>
internal static class PlainPenalty
{
    public static Vector<double> Solve(BilevelProblem problem, PenaltyMethod method)
    {
        var random = new Random(1);
        var normal = new Normal(random);
        var (x, y) = (Vector<double>.Build.DenseOfEnumerable(problem.StartX), Vector<double>.Build.DenseOfEnumerable(problem.StartY));
        var z = y.Clone();
        var (alpha, beta, lambda, eta, mu) = (method.OuterStep!.At(0), method.InnerStep!.At(0), method.Penalty!.Value, method.RadiusX!.Value, method.RadiusY!.Value);
        var (inner, batch) = ((int)method.InnerIterations!.At(0), (int)method.BatchSize!.At(0));
        double F(Vector<double> a, Vector<double> b, int seed) => problem.Upper!(a.AsArray(), b.AsArray(), seed);
        double G(Vector<double> a, Vector<double> b, int seed) => problem.Lower!(a.AsArray(), b.AsArray(), seed);
        for (var k = 0; k < method.Iterations; k++)
        {
            for (var t = 0; t < inner; t++)
            {
                var (v, xi, zeta) = (Vector<double>.Build.Random(y.Count, normal), random.Next(), random.Next());
                var probe = z + (mu * v);
                var riseY = ((F(x, probe, xi) - F(x, z, xi)) / lambda) + G(x, y + (mu * v), zeta) - G(x, y, zeta);
                (y, z) = (y - (beta * riseY / mu * v), z - (beta * (G(x, probe, zeta) - G(x, z, zeta)) / mu * v));
            }

            var gradient = Vector<double>.Build.Dense(x.Count);
            for (var i = 0; i < batch; i++)
            {
                var (u, xi, zeta) = (Vector<double>.Build.Random(x.Count, normal), random.Next(), random.Next());
                var probe = x + (eta * u);
                var rise = F(probe, z, xi) - F(x, z, xi) + (lambda * (G(probe, y, zeta) - G(x, y, zeta) - G(probe, z, zeta) + G(x, z, zeta)));
                gradient += rise / (eta * batch) * u;
            }

            x -= alpha * gradient;
        }

        return x;
    }
}
