namespace Zbo.Core

/// Why a run ended.
[<RequireQualifiedAccess>]
type Stop =
    /// A check supports the answer as a local minimum.
    | Converged
    /// The budget ran out.
    | EvaluationLimit
    /// The method made all the iterations that it was given.
    | IterationLimit
    /// No step helps, and no check supports the answer.
    | Stalled
    /// A cost falls without limit, or the iterates ran off.
    | Diverged
    /// The black box failed at the start, or many times in a row.
    | Failed
    /// No point was found that meets the constraints.
    | Infeasible
    /// ψ is at the target that the caller set, or better.
    | TargetReached

/// A reason to distrust an answer.
[<RequireQualifiedAccess>]
type Warning =
    /// The follower's cost seems to fall without limit.
    | FollowerUnbounded
    /// The follower's cost is flat in some direction, so it may have several best answers.
    | FollowerFlat
    /// The follower's cost is not convex at its answer.
    | FollowerNotConvex
    /// Evaluations fail next to the answer.
    | FailuresNearby
    /// The follower's cost has a kink at its answer.
    | FollowerKinked
    /// No step lowers the follower's cost, though its gradient is not small.
    | FollowerUnsolved
    /// ψ does not change in some direction. If only some variables have no effect, the run can still converge.
    | LeaderFlat
    /// A huge constant was taken for a failed evaluation.
    | FailureFlag
    /// The answer breaks a constraint.
    | Infeasible
    /// The follower's cost is lower beside its solver's answer, so the search went on with the solver alone.
    | SolverDisagrees
    /// A global search has no pair whose follower has withstood it, so the answer is that of its first local run.
    | FollowerUnchallenged

    /// A name for programs to test, which no release changes.
    member this.Code: string =
        match this with
        | FollowerUnbounded -> "follower-unbounded"
        | FollowerFlat -> "follower-flat"
        | FollowerNotConvex -> "follower-not-convex"
        | FailuresNearby -> "failures-nearby"
        | FollowerKinked -> "follower-kinked"
        | FollowerUnsolved -> "follower-unsolved"
        | LeaderFlat -> "leader-flat"
        | FailureFlag -> "failure-flag"
        | Infeasible -> "infeasible"
        | SolverDisagrees -> "solver-disagrees"
        | FollowerUnchallenged -> "follower-unchallenged"

    /// The warning in words.
    member this.Sentence: string =
        match this with
        | FollowerUnbounded -> "The follower's cost seems unbounded below, so it has no best answer."
        | FollowerFlat ->
            "The follower's cost is flat in some direction, as far as can be measured, so its answer may not be unique."
        | FollowerNotConvex -> "The follower's cost is not convex at the answer, so y may not be its minimum."
        | FailuresNearby -> "Evaluations fail close to the answer, so it could not be checked."
        | FollowerKinked ->
            "The follower's cost has a kink at its answer, as an L1 penalty does, so y is not solved and x is not tuned. "
            + "Split each such variable into two parts that are both at least 0, or use a solver of your own for the follower."
        | FollowerUnsolved ->
            "The follower could not be solved: no step lowers its cost, though its slope is not zero. "
            + "A kink, a jump or failures nearby do this."
        | LeaderFlat ->
            "The leader's cost is flat in some direction at the answer. "
            + "That may be a plateau and no minimum: try another start."
        | FailureFlag ->
            "Some values were a huge constant far above their neighbours, such as 1e+20. "
            + "They were counted as failed evaluations."
        | Infeasible -> "The answer breaks a constraint."
        | SolverDisagrees ->
            "The solver's answer does not minimise the follower's cost, so the search went on with the solver alone, "
            + "which takes more solves. The solver may stop early, or keep constraints that were not stated."
        | FollowerUnchallenged ->
            "No pair has withstood the global search of the follower's cost, so this is the local run's answer, "
            + "and the follower may have a better y."

/// The noise found in one cost: its kind, and its standard deviation or rounding error.
type NoiseFound = {
    /// Its kind.
    Kind: Noise
    /// Its standard deviation, or the rounding error.
    Size: float
}

/// What a check made of an answer.
[<RequireQualifiedAccess>]
type CheckFinding =
    /// It was made, and found nothing against the answer.
    | Passed
    /// It was not made.
    | Skipped of why: string
    /// It found something against the answer.
    | Refuted of why: string

/// A check by its name, which no release changes, and its finding.
type CheckFound = {
    /// The name, such as "leader-poll".
    Check: string
    /// What the check made of the answer.
    Finding: CheckFinding
}

/// An answer with what is known of its quality. What a method did not measure is None.
type Assessment = {
    /// The answer, with ψ there.
    Answer: Answer
    /// The leader's cost at the answer's x and y. It is ψ only if y is the follower's answer.
    UpperCost: float option
    /// The standard error of the answer's ψ.
    StandardError: float option
    /// Half the width of the 95% interval for ψ.
    Margin: float option
    /// ∇ψ at the answer.
    Hypergradient: float[] option
    /// The standard error of each entry of the hypergradient.
    HypergradientError: float[] option
    /// The estimated distance from y to the follower's optimum.
    FollowerDistance: float option
    /// The noise in the upper and the lower cost.
    NoiseFound: (NoiseFound * NoiseFound) option
    /// The search that the run ended with.
    Strategy: string
    /// The parameters that were given or chosen, by name.
    Parameters: (string * float) list
    /// The reasons to distrust the answer.
    Warnings: Warning list
    /// What the stop reason rests on. A run has converged only if none of them is refuted.
    Checks: CheckFound list
}

/// Both costs at the start, evaluated with one seed.
type Opening = {
    /// The leader's cost.
    UpperAtStart: float
    /// The follower's cost.
    LowerAtStart: float
    /// The seed of both.
    OpeningSeed: int
}

/// A method: pure functions over an immutable state. It asks for evaluations and never makes one.
[<NoEquality; NoComparison>]
type Method<'State> = {
    /// The problem that it solves.
    Problem: Problem
    /// The source of its randomness.
    Key: Key
    /// The first state, from the costs at the start.
    Init: Opening -> 'State
    /// One outer iteration, given the evaluations that are left.
    Step: int64 -> 'State -> Ask<'State>
    /// The answer if the run stopped in this state.
    Current: 'State -> Answer
    /// Whether the method has finished, and why.
    Verdict: 'State -> Stop option
    /// The evaluations to keep back for the assessment, given the whole budget.
    Reserve: int64 -> 'State -> int
    /// Measures the answer afresh, within the given evaluations.
    Assess: int -> 'State -> Ask<Assessment>
}

/// Building assessments.
[<RequireQualifiedAccess>]
module Assessment =
    /// An answer of which nothing more is known.
    let bare (answer: Answer) : Assessment = {
        Answer = answer
        UpperCost = None
        StandardError = None
        Margin = None
        Hypergradient = None
        HypergradientError = None
        FollowerDistance = None
        NoiseFound = None
        Strategy = ""
        Parameters = []
        Warnings = []
        Checks = []
    }

    /// The assessment of a y that may not be the follower's answer, so that it says nothing of ψ.
    let internal withoutValue (assessment: Assessment) : Assessment = {
        assessment with
            Answer = { assessment.Answer with UpperValue = nan; Stationarity = None }
            StandardError = None
            Margin = None
    }

    /// Takes ψ and its error from independent samples of it, leaving out failed ones.
    let internal withSamples (samples: float[]) (assessment: Assessment) : Assessment =
        match Array.filter System.Double.IsFinite samples with
        | [||] when samples.Length > 0 -> { assessment with Warnings = Warning.FailuresNearby :: assessment.Warnings }
        | [||] -> assessment
        | [| only |] -> { assessment with Answer = { assessment.Answer with UpperValue = only } }
        | finite ->
            let struct (mean, deviation) = MathNet.Numerics.Statistics.Statistics.MeanStandardDeviation finite
            let error = deviation / sqrt (float finite.Length)
            let quantile =
                MathNet.Numerics.Distributions.StudentT.InvCDF(0.0, 1.0, float (finite.Length - 1), 0.975)
            let answer = { assessment.Answer with UpperValue = mean }
            {
                assessment with
                    Answer = answer
                    StandardError = Some error
                    Margin = Some(quantile * error)
            }

/// Working with any method.
[<RequireQualifiedAccess>]
module Method =
    /// The method, going on from one of its states in place of the start. The state is unchanged, so it can be forked.
    let from (state: 'State) (method: Method<'State>) : Method<'State> = { method with Init = fun _ -> state }
