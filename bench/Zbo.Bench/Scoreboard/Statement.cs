using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>A problem as a user might state it, with the truth by which its result is judged.</summary>
/// <param name="Problem">What the solver sees.</param>
/// <param name="Psi">The exact ψ, in the problem's own variables, units and sign.</param>
/// <param name="Best">The optimum of that ψ.</param>
/// <param name="Target">The relative gap that counts as solved.</param>
internal sealed record Statement(BilevelProblem Problem, Func<double[], double> Psi, double Best, double Target)
{
    public SolveOptions Options { get; init; } = new() { MaxEvaluations = 20_000 };

    /// <summary>ψ at the optimum near an x, which is all that a local run's "converged" speaks of. Null if there is one optimum.</summary>
    public Func<double[], double>? BestNear { get; init; }

    /// <summary>A problem of the set by its two costs.</summary>
    public static Statement Of(ReadyProblem ready, double target) =>
        new(ready.Problem, ready.Psi, ready.Minimum, target) { BestNear = x => ready.Psi(Scoring.Descend(ready, x)) };

    /// <summary>The same for the global search.</summary>
    public Statement Globally() => this with { Options = new() { Method = new AutoMethod { Search = SearchKind.Global }, MaxEvaluations = 30_000 } };
}
