namespace Zbo;

/// <summary>What the paper's theorems need to know of a problem.</summary>
/// <param name="HyperSmoothness">The Lipschitz constant of ∇ψ.</param>
/// <param name="UpperSmoothness">The Lipschitz constant of the gradient of the leader's cost.</param>
/// <param name="LowerSmoothness">The Lipschitz constant of the gradient of the follower's cost.</param>
/// <param name="LowerConvexity">The strong convexity of the follower's cost in y.</param>
/// <param name="InitialGap">A bound on ψ at the start less its minimum.</param>
public sealed record Smoothness(double HyperSmoothness, double UpperSmoothness, double LowerSmoothness, double LowerConvexity, double InitialGap)
{
    internal Core.Smoothness ToCore() => new(HyperSmoothness, UpperSmoothness, LowerSmoothness, LowerConvexity, InitialGap);
}

/// <summary>A method with every parameter set by a theorem, and the evaluations that its run will take.</summary>
public sealed record TheoremPlan(PaperMethod Method, double Evaluations);

/// <summary>The theorems' schedules, which reach E‖∇ψ‖² = O(ε) with n leader and m follower variables.</summary>
public static class Theorem
{
    /// <summary>The schedule of the penalty method.</summary>
    public static TheoremPlan Penalty(Smoothness constants, double epsilon, int n, int m)
    {
        ArgumentNullException.ThrowIfNull(constants);
        var plan = Core.Theorems.penalty(constants.ToCore(), epsilon, n, m);
        var method = new PenaltyMethod { Penalty = plan.Settings.Penalty, RadiusX = plan.Settings.RadiusX, RadiusY = plan.Settings.RadiusY };
        return new(method.Following(plan.Settings.Loops), plan.Evaluations);
    }

    /// <summary>The schedule of the Hessian method.</summary>
    public static TheoremPlan Hessian(Smoothness constants, double epsilon, int n, int m)
    {
        ArgumentNullException.ThrowIfNull(constants);
        var plan = Core.Theorems.hessian(constants.ToCore(), epsilon, n, m);
        var method = new HessianMethod
        {
            InverseStep = plan.Settings.InverseStep.Invoke(0),
            InverseIterations = plan.Settings.InverseIterations.Invoke(0),
            UpperRadiusX = plan.Settings.UpperRadii.Item1,
            UpperRadiusY = plan.Settings.UpperRadii.Item2,
            LowerRadiusX = plan.Settings.LowerRadii.Item1,
            LowerRadiusY = plan.Settings.LowerRadii.Item2,
        };
        return new(method.Following(plan.Settings.Loops), plan.Evaluations);
    }
}
