namespace Zbo.Comparisons;

/// <summary>Tells a comparison a run's answer so far. The run should stop if this returns false.</summary>
/// <param name="evaluations">The evaluations so far, of both costs together.</param>
/// <param name="x">The answer if the run stopped now.</param>
public delegate bool AnswerListener(long evaluations, IReadOnlyList<double> x);

/// <summary>Solves a problem within a budget, and returns a word for how the run ended.</summary>
/// <param name="problem">The problem.</param>
/// <param name="seed">The run's seed.</param>
/// <param name="maxEvaluations">The budget.</param>
/// <param name="tell">To be told of each new answer, and last of the final one.</param>
public delegate string ContenderRun(BilevelProblem problem, int seed, long maxEvaluations, AnswerListener tell);

/// <summary>A method in a comparison.</summary>
/// <param name="Name">Its name in the tables and plots.</param>
/// <param name="Run">One run. It throws an <see cref="ArgumentException"/> if it cannot take the problem.</param>
public sealed record Contender(string Name, ContenderRun Run)
{
    /// <summary>One of Zbo's methods, or one of your own from <c>Runner.Method</c>. By default it goes by the method's name.</summary>
    public static Contender Of(BilevelMethod method, string? name = null)
    {
        ArgumentNullException.ThrowIfNull(method);
        return new(name ?? method.Name, (problem, seed, maxEvaluations, tell) =>
        {
            using var enough = new CancellationTokenSource();
            void See(SolveProgress now)
            {
                if (!tell(now.Evaluations, now.X))
                {
                    enough.Cancel();
                }
            }

            var result = Bilevel.Solve(problem, new SolveOptions { Method = method, Seed = seed, MaxEvaluations = maxEvaluations, OnProgress = See }, enough.Token);
            tell(result.Evaluations, result.X);
            return result.StopReason.ToString();
        });
    }

    /// <summary>One BFGS nested in another.</summary>
    public static Contender Of(NestedSolver solver, string name = "nested")
    {
        ArgumentNullException.ThrowIfNull(solver);
        return new(name, solver.Solve);
    }
}
