namespace Zbo.Core

/// The y at which a run bounds the cost. It follows the first as x moves, and holds the anchors where they are.
type internal Cases = {
    Followed: float[][]
    Anchors: float[][]
    /// The first are held too, since following them has failed.
    IsHeld: bool
} with

    member this.All: float[][] = Array.append this.Followed this.Anchors

/// A worst case restated as a smooth problem. The leader gets one more variable t, which it minimises, and for each
/// case the constraint cost(x, y) ≤ t. The follower solves for all the followed cases at once.
[<RequireQualifiedAccess>]
module internal Epigraph =
    /// How many of the restated leader's inequalities come before those of the cases.
    let private offset (context: Context) : int =
        context.Layout.OfUpper.Inequalities + (if context.Task.XRegion.IsBall then 1 else 0)

    let private layout (context: Context) (cases: Cases) : Layout =
        let plain, count = context.Layout, cases.Followed.Length
        { plain with IsWorstCase = false }
        |> Layout.withConstraints
            Upper
            (offset context + cases.All.Length)
            (plain.OfUpper.Equalities + (if context.Task.XRegion.IsSimplex then 1 else 0))
        |> Layout.withConstraints Lower (count * plain.OfLower.Inequalities) (count * plain.OfLower.Equalities)

    /// The part of a box that a peak may move in. It ends half way to each other peak, so that no two merge.
    let private cell (box: Box) (peaks: float[][]) (own: float[]) : Box =
        let cut (sofar: Box) (other: float[]) =
            let apart (i: int) = if own[i] = other[i] then 0.0 else abs (own[i] - other[i]) / (box.Max[i] - box.Min[i])
            let i = Seq.maxBy apart (Seq.init own.Length id)
            let middle = (own[i] + other[i]) / 2.0
            if other[i] > own[i] then { sofar with Max = Array.updateAt i (min middle sofar.Max[i]) sofar.Max }
            elif other[i] < own[i] then { sofar with Min = Array.updateAt i (max middle sofar.Min[i]) sofar.Min }
            else sofar
        Array.fold cut box peaks

    /// The restated reply, from the replies at each case. The leader's own constraints are read at the first.
    let private joined (context: Context) (point: Point) (replies: float[][]) : float[] =
        let counts, region = Layout.counts point.Level context.Layout, context.Task.XRegion
        let inequalities (reply: float[]) = reply[1 .. counts.Inequalities]
        let equalities (reply: float[]) = reply[1 + counts.Inequalities .. counts.Total]
        let t, ofRegion = Array.last point.X, Region.asConstraint region point.X[.. point.X.Length - 2]
        let row =
            Array.concat [
                if point.Level.IsUpper then
                    [| t |]
                    inequalities replies[0]
                    if region.IsBall then ofRegion
                    replies |> Array.map (fun reply -> reply[0] - t)
                    equalities replies[0]
                    if region.IsSimplex then ofRegion
                else
                    [| Array.sumBy Array.head replies |]
                    Array.collect inequalities replies
                    Array.collect equalities replies
            ]
        if Vec.isFinite row then row else Array.create row.Length nan

    /// A run's asks as the black box takes them. A move of one case, or of t, leaves the others' replies as they were.
    let rec private translate (context: Context) (cases: Cases) (memo: Memo) (asked: Ask<'T>) : Ask<'T> =
        match asked with
        | Done _ -> asked
        | Evaluate(batch, resume) ->
            let read, size = batch.Reader(), context.Task.StartY.Length
            let parts (point: Point) =
                let x = point.X[.. point.X.Length - 2]
                Array.append (Array.chunkBySize size point.Y) (if point.Level.IsUpper then cases.Anchors else [||])
                |> Array.map (fun y -> { point with X = x; Y = y })
            let each = Array.init batch.Count (read >> parts)
            Memo.replies id (Batch.ofPoints (Array.concat each)) memo
            |> Ask.bind (fun (replies, next) ->
                let row (first: int) (i: int) = joined context (read i) (Array.sub replies first each[i].Length), first + each[i].Length
                fst (Array.mapFold row 0 (Array.init batch.Count id))
                |> Layout.rows batch (layout context cases)
                |> resume
                |> translate context cases next)

    /// A run of Auto on the restated problem, within a box of x. It starts from x and t, each with its lengths. Its
    /// answer's y is all the followed cases in a row.
    let start (context: Context) (terrain: Terrain) (cases: Cases) (box: Box) (from: float[], lengths: float[]) : Ask<LocalRun option> =
        let whole, ofY = Terrain.boxOf InY terrain, Domain.inY terrain.Ground terrain.Ground.Lengths
        let cells =
            cases.Followed |> Array.map (fun own -> if cases.IsHeld then { Min = own; Max = own } else cell whole cases.Followed own)
        let within (own: Box) =
            Vec.subtract own.Max own.Min |> Array.map2 (fun length width -> if width > 0.0 then min length (width / Sqp.WholeBox) else length) ofY
        // Remembered replies would make fresh noise look seeded.
        let noise (level: Level) (model: LevelModel) = if model.Errors.IsRandom then model.Errors.Kind else Problem.noise level context.Task
        let problem = {
            StartX = from
            StartY = Array.concat cases.Followed
            XRegion = Within { Min = Array.append box.Min [| -infinity |]; Max = Array.append box.Max [| infinity |] }
            YBox = Some { Min = Array.collect _.Min cells; Max = Array.collect _.Max cells }
            XScale = Some lengths
            YScale = Some(Array.collect within cells)
            UpperNoise = noise Upper terrain.OfLeader
            LowerNoise = noise Lower terrain.OfFollower.Value
        }
        Auto.within { context with Task = problem; Layout = layout context cases }
        |> LocalRun.restated context {
            Restatement.none with
                Asked = translate context cases (Memo.empty NeverPaid)
                Answered = fun own -> { own with X = Region.project context.Task.XRegion own.X[.. own.X.Length - 2] }
                Price = cases.All.Length
        }

    /// The multipliers in such a run's report: those of the leader's own constraints, and each case's weight.
    let multipliers (context: Context) (cases: Cases) (report: Report) : (float[] * float[]) option =
        let counts, first = context.Layout.OfUpper, offset context
        let all = [| for one in report.Found.Constraints do if one.Level.IsUpper then one.Multiplier |]
        if all.Length > 0 && Array.forall Option.isSome all then
            let found, after = Array.choose id all, first + cases.All.Length
            Some(Array.append (Array.take counts.Inequalities found) (Array.sub found after counts.Equalities), found[first .. after - 1])
        else
            None
