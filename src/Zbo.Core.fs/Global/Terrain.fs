namespace Zbo.Core

/// The models by which a global search solves the follower anywhere, and weighs constraints.
type internal Terrain = {
    Ground: Domain
    OfLeader: LevelModel
    /// None where the caller's solver is all there is.
    OfFollower: LevelModel option
    /// The scenarios on which pairs are compared.
    Judges: int[]
    /// What the leader loses for each unit that the follower gains, where the two costs are one.
    Rate: float option
} with

    /// Whether they are, so that ψ is the height of the highest of the follower's peaks.
    member this.IsZeroSum: bool = this.Rate.IsSome

/// One of the follower's local optima at some x: its cost, and the multipliers of its constraints.
type internal Branch = { Reply: float[]; Cost: float; Prices: float[] }

/// Both levels at any x of the box.
[<RequireQualifiedAccess>]
module internal Terrain =
    /// Under noise, the scenarios that a search averages, and the others on which its findings are compared.
    [<Literal>]
    let private Scenarios = 4

    [<Literal>]
    let private Judges = 32

    /// A constraint that is broken by a length weighs this many times what the cost changes over one.
    [<Literal>]
    let private Penalty = 10.0

    /// The first step towards a peak, in lengths. A longer one could land on the slope of another, and lose it.
    [<Literal>]
    let private NearPeak = 0.06

    let boxOf (block: Block) (terrain: Terrain) : Box =
        let part = if block.IsInX then Domain.inX terrain.Ground else Domain.inY terrain.Ground
        { Min = part terrain.Ground.Box.Min; Max = part terrain.Ground.Box.Max }

    let isRandom (terrain: Terrain) : bool = terrain.Judges.Length > 1

    /// Measures both levels at a pair. None if evaluations fail there.
    let measure (context: Context) (x: float[], y: float[]) : Ask<Terrain option> =
        let opening = { UpperAtStart = 0.0; LowerAtStart = 0.0; OpeningSeed = Key.seed context.Key }
        let spot = Spot.ofScales context.Layout (Scales.guess context.Task opening) (x, y)
        // A solver's y is data. The leader's model is then of ψ, in x alone.
        let domain, point, answered =
            if context.Layout.HasLowerCost then
                Domain.create context spot, Array.append x y, id
            else
                Domain.ofLeader context spot, x, OwnSolver.answering y
        let model (level: Level) =
            Domain.means domain level domain.Scenarios [| point |]
            |> Ask.map (Array.tryFind Vec.isFinite)
            |> Attempt.bind (fun reply ->
                LevelModel.blank level (Problem.noise level context.Task) point reply
                |> Hessians.measure domain (Key.child (if level.IsUpper then 0 else 1) context.Key) false)
        attempt {
            let! upper = answered (model Upper)
            and! lower = if context.Layout.HasLowerCost then model Lower |> Attempt.map Some else Done(Some None)
            let isRandom = upper :: Option.toList lower |> List.exists _.Errors.IsRandom
            let seeds (count: int) =
                if isRandom then Key.seeds count (Key.child count context.Key) else domain.Scenarios
            return {
                Ground = { domain with Scenarios = seeds Scenarios }
                OfLeader = upper
                OfFollower = lower
                Judges = seeds Judges
                Rate = if context.Layout.IsWorstCase then Some 1.0 else None
            }
        }

    /// A level's cost at a pair, and how far that is from meeting the level's constraints, in lengths.
    let read (terrain: Terrain) (model: LevelModel) (x: float[]) (y: float[]) : Ask<(float * float) option> =
        LevelModel.evaluate terrain.Ground model [| Array.append x y |]
        |> Ask.map (Array.tryFind Vec.isFinite)
        |> Attempt.map (fun values -> values[0], Vec.largest (LevelModel.violations terrain.Ground model values))

    /// The difference between two costs of about this size that the noise within one scenario explains.
    let roughness (terrain: Terrain) (model: LevelModel) (cost: float) : float =
        let there = {
            model with
                Outputs = Array.updateAt 0 { LevelModel.cost model with Output = cost } model.Outputs
        }
        2.0 * Sample.significant * (LevelModel.noise terrain.Ground there)[0]

    /// The same for costs on the judging scenarios, which show random noise themselves.
    let blur (terrain: Terrain) (model: LevelModel) (cost: float) : float =
        if model.Errors.IsRandom then 0.0 else roughness terrain model cost

    /// The cost with a penalty for broken constraints.
    let height (terrain: Terrain) (model: LevelModel) (x: float[]) (y: float[]) : Ask<float option> =
        let weight = Penalty * Quadratic.span (LevelModel.cost model)
        read terrain model x y
        |> Attempt.map (fun (cost, violation) -> cost + (if weight > 0.0 then weight else 1.0) * violation)

    /// A level's cost at a pair on each of the judging scenarios.
    let judged (terrain: Terrain) (level: Level) (x: float[]) (y: float[]) : Ask<float[]> =
        let spot = Domain.spot terrain.Ground (Array.append x y)
        Spot.replies spot level terrain.Judges.Length (fun k -> spot.Centre, terrain.Judges[k])
        |> Ask.map (Array.map Array.head)

    /// The follower's local optimum from y, to within some lengths. None if it reaches no feasible point.
    let follow (context: Context) (terrain: Terrain) (closeness: float) (x: float[]) (y: float[]) : Ask<Branch option> =
        let domain = terrain.Ground
        let none = Vec.zeros context.Layout.OfLower.Total
        match terrain.OfFollower with
        | Some model when not (OwnSolver.isGiven context) ->
            Secants.visit domain (Array.append x y) model
            |> Attempt.bind (Secants.refresh domain context.Key false)
            |> Attempt.bind (fun lower ->
                let radius = if terrain.IsZeroSum then NearPeak else Sqp.WholeBox
                Sqp.solveNear radius { context with Aim = Goal.Response } domain closeness {
                    Lower = lower
                    Shadow = none
                    Ending = Unsolved
                })
            |> Ask.map (Option.filter (Sqp.isFeasible domain))
            |> Attempt.map (fun found -> {
                Reply = Domain.inY domain found.Lower.Centre
                Cost = (LevelModel.cost found.Lower).Output
                Prices = found.Shadow
            })
        | model ->
            attempt {
                let! answer = OwnSolver.respond domain.Scenarios[0] x y
                let! cost, _ = model |> Option.fold (fun _ lower -> read terrain lower x answer) (Done(Some(0.0, 0.0)))
                return { Reply = answer; Cost = cost; Prices = none }
            }

    /// The follower's local optima from several starts, best first.
    let branches
        (context: Context)
        (terrain: Terrain)
        (closeness: float)
        (x: float[])
        (starts: float[][])
        : Ask<Branch[]> =
        Ask.all (starts |> Array.mapi (fun k -> follow (Context.part k context) terrain closeness x))
        |> Ask.map (Array.choose id >> Array.sortBy _.Cost)
