namespace Zbo.Core

open Zbo.Core.GlobalConstants

/// The models by which a global search solves the follower anywhere, and weighs constraints.
type internal GlobalProblem = {
    Domain: Domain
    OfLeader: LevelModel
    /// None where the caller's solver is all there is.
    OfFollower: LevelModel option
    /// The scenarios on which pairs are compared.
    Judges: int[]
    /// What the leader loses for each unit that the follower gains, where the two costs are one.
    ZeroSumFactor: float option
} with

    /// Whether they are, so that ψ is the height of the highest of the follower's peaks.
    member this.IsZeroSum: bool = this.ZeroSumFactor.IsSome

/// Both levels at any x of the box.
[<RequireQualifiedAccess>]
module internal GlobalProblem =
    let boxOf (block: Block) (problem: GlobalProblem) : Box =
        let part = if block.IsInX then Domain.inX problem.Domain else Domain.inY problem.Domain
        { Min = part problem.Domain.Box.Min; Max = part problem.Domain.Box.Max }

    let isRandom (problem: GlobalProblem) : bool = problem.Judges.Length > 1

    /// Measures both levels at a pair. None if evaluations fail there.
    let measure (context: Context) (x: float[], y: float[]) : Ask<GlobalProblem option> =
        let basePoint = BasePoint.create context (Key.seed context.Key) (x, y)
        // A solver's y is data. The leader's model is then of ψ, in x alone.
        let domain, point, answered =
            if context.Layout.HasLowerCost then
                Domain.create context basePoint, Array.append x y, id
            else
                Domain.ofLeader context basePoint, x, OwnSolver.answering (context.Task.XRegion, y)
        let model (level: Level) =
            let key = Key.child (if level.IsUpper then 0 else 1) context.Key
            Hessians.start domain key (level, Problem.noise level context.Task) point
        attempt {
            let! upper = answered (model Upper)
            and! lower = if context.Layout.HasLowerCost then model Lower |> Attempt.map Some else Done(Some None)
            let isRandom = upper :: Option.toList lower |> List.exists _.Errors.IsRandom
            let seeds (count: int) =
                if isRandom then Key.seeds count (Key.child count context.Key) else domain.Scenarios
            return {
                Domain = { domain with Scenarios = seeds SearchScenarios }
                OfLeader = upper
                OfFollower = lower
                Judges = seeds JudgingScenarios
                ZeroSumFactor = if context.Layout.IsWorstCase then Some 1.0 else None
            }
        }

    /// A level's cost at a pair, and how far that is from meeting the level's constraints, in lengths.
    let read (problem: GlobalProblem) (model: LevelModel) (x: float[]) (y: float[]) : Ask<(float * float) option> =
        LevelModel.at problem.Domain model (Array.append x y)
        |> Attempt.map (fun values -> values[0], Vec.largest (LevelModel.violations problem.Domain model values))

    /// The difference between two costs of about this size that the noise within one scenario explains.
    let roughness (problem: GlobalProblem) (model: LevelModel) (cost: float) : float =
        let there = {
            model with
                Outputs = Array.updateAt 0 { LevelModel.cost model with Output = cost } model.Outputs
        }
        2.0 * Sample.significant * (LevelModel.noise problem.Domain there)[0]

    /// The same for costs on the judging scenarios, which show random noise themselves.
    let noiseBound (problem: GlobalProblem) (model: LevelModel) (cost: float) : float =
        if model.Errors.IsRandom then 0.0 else roughness problem model cost

    /// The cost with a penalty for broken constraints.
    let height (problem: GlobalProblem) (model: LevelModel) (x: float[]) (y: float[]) : Ask<float option> =
        let weight = Penalty * LevelModel.span model
        read problem model x y
        |> Attempt.map (fun (cost, violation) -> cost + (if weight > 0.0 then weight else 1.0) * violation)

    /// A level's cost at a pair on each of the judging scenarios.
    let judged (problem: GlobalProblem) (level: Level) (x: float[]) (y: float[]) : Ask<float[]> =
        let basePoint = Domain.basePoint problem.Domain (Array.append x y)
        BasePoint.replies basePoint level problem.Judges.Length (fun k -> basePoint.Centre, problem.Judges[k])
        |> Ask.map (Array.map Array.head)

    /// The follower's local optimum from y, to within some lengths. None if it reaches no feasible point.
    let follow
        (context: Context)
        (problem: GlobalProblem)
        (closeness: float)
        (x: float[])
        (y: float[])
        : Ask<Branch option> =
        let follower = {
            Follower.create context problem.Domain with
                Models = problem.OfFollower
                FirstRadius = (if problem.IsZeroSum then NearPeak else SqpConstants.WholeBox)
                Closeness = closeness
        }
        Follower.respond follower (x, y)

    /// The follower's local optima from several starts, best first.
    let branches
        (context: Context)
        (problem: GlobalProblem)
        (closeness: float)
        (x: float[])
        (starts: float[][])
        : Ask<Branch[]> =
        Ask.all (starts |> Array.mapi (fun k -> follow (Context.part k context) problem closeness x))
        |> Ask.map (Array.choose id >> Array.sortBy _.Cost)
