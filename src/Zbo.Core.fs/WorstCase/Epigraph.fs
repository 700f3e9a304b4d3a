namespace Zbo.Core

/// The y at which a run bounds the cost and keeps the constraints. It follows the first as x moves, and holds the anchors where they are.
type internal Cases = {
    Followed: Case[]
    Anchors: Case[]
    /// The first are held too, since following them has failed.
    IsHeld: bool
} with

    member this.All: Case[] = Array.append this.Followed this.Anchors

    /// How many of them a level's reply is made of.
    member this.Count(level: Level) : int =
        if level.IsUpper then this.All.Length
        elif this.IsHeld then 0
        else this.Followed.Length

/// A worst case restated as a smooth problem. The leader gets one more variable t, which it minimises, and for each
/// case the constraint cost(x, y) ≤ t, or one of its own constraints at that y. The follower solves for all the followed cases at once.
[<RequireQualifiedAccess>]
module internal Epigraph =
    /// How many of the restated leader's inequalities come before those of the cases.
    let private offset (context: Context) : int =
        context.Layout.OfUpper.Inequalities + (if context.Task.XRegion.IsBall then 1 else 0)

    let private layout (context: Context) (cases: Cases) : Layout =
        let plain, count = context.Layout, cases.Count Lower
        { plain with IsWorstCase = false }
        |> Layout.withConstraints
            Upper
            (offset context + cases.All.Length)
            (plain.OfUpper.Equalities + (if context.Task.XRegion.IsSimplex then 1 else 0))
        |> Layout.withConstraints Lower (count * plain.OfLower.Inequalities) (count * plain.OfLower.Equalities)

    /// The part of a box that a peak may move in. It ends half way to each other peak, so that no two merge.
    let private cell (box: Box) (peaks: float[][]) (own: float[]) : Box =
        let cut (sofar: Box) (other: float[]) =
            let apart (i: int) =
                if own[i] = other[i] then 0.0 else abs (own[i] - other[i]) / (box.Max[i] - box.Min[i])
            let i = Seq.maxBy apart (Seq.init own.Length id)
            let middle = (own[i] + other[i]) / 2.0
            if other[i] > own[i] then
                { sofar with Max = Array.updateAt i (min middle sofar.Max[i]) sofar.Max }
            elif other[i] < own[i] then
                { sofar with Min = Array.updateAt i (max middle sofar.Min[i]) sofar.Min }
            else
                sofar
        Array.fold cut box peaks

    /// A rounded cost with an error of its rounding's size that differs at every point. Once t is taken from it, neither
    /// its digits nor its steps would show a noise test that it is rounded.
    let private dithered (noise: LocalNoise) (point: Point) (cost: float) : float =
        if noise.IsSmooth || noise.Source.IsFresh then
            cost
        else
            cost
            + NoiseTest.at cost noise * (4.0 * Key.uniform (Key.ofPoint (point.X, point.Y) (Key.ofSeed 0)) - 2.0)

    /// The restated reply, from the replies at each case and what each adds: a constraint, or a term of the follower's cost.
    let private joined (context: Context) (point: Point) (terms: float[]) (replies: float[][]) : float[] =
        let counts, region = Layout.counts point.Level context.Layout, context.Task.XRegion
        let inequalities (reply: float[]) = reply[1 .. counts.Inequalities]
        let equalities (reply: float[]) =
            reply[1 + counts.Inequalities .. counts.Total]
        let t, ofRegion = Array.last point.X, Region.asConstraint region point.X[.. point.X.Length - 2]
        Array.concat [
            if point.Level.IsUpper then
                [| t |]
                inequalities replies[0]
                if region.IsBall then
                    ofRegion
                terms
                equalities replies[0]
                if region.IsSimplex then
                    ofRegion
            else
                [| Array.sum terms |]
                Array.collect inequalities replies
                Array.collect equalities replies
        ]

    /// A run's asks as the black box takes them. A move of one case, or of t, leaves the others' replies as they were.
    /// Under seeds each height counts from the start's on that seed, so that what a scenario adds to all drops out.
    let private translate
        (context: Context)
        (cases: Cases)
        (leader: LevelModel, start: float[])
        (asked: Ask<'T>)
        : Ask<'T> =
        let withoutT (x: float[]) = x[.. x.Length - 2]
        let all, noise, norms = cases.All, leader.Errors.Each[0], LevelModel.norms leader
        let guards = Dense.indicesOf (cases.Followed |> Array.map (fun one -> one.Harms <> 0))
        // The follower weighs a constraint so that its slope is about the cost's.
        let unit = if LevelModel.span leader > 0.0 then LevelModel.span leader else 1.0
        let parts (point: Point) = [|
            let x, followed = withoutT point.X, Array.chunkBySize context.Task.StartY.Length point.Y
            for y in Array.append followed (Array.map _.At cases.Anchors) |> Array.take (cases.Count point.Level) do
                { point with X = x; Y = y }
            for k in (if point.Level.IsLower && not cases.IsHeld then guards else [||]) do
                { point with Level = Upper; X = x; Y = followed[k] }
            if point.Level.IsUpper && noise.Source.IsSeeded then
                { point with X = withoutT start; Y = all[0].At }
        |]
        let row (point: Point) (own: Point[]) (replies: float[][]) =
            let count = cases.Count point.Level
            let shift =
                if point.Level.IsUpper && own.Length > count then
                    replies[count][0] - Array.last start
                else
                    0.0
            let term (k: int) =
                match all[k].Harms, point.Level with
                | 0, Upper -> dithered noise own[k] (replies[k][0]) - shift - Array.last point.X
                | 0, _ -> replies[k][0]
                | harms, Upper -> Harm.ofReply harms replies[k]
                | harms, _ ->
                    -unit / norms[abs harms - 1] * Harm.ofReply harms replies[count + System.Array.IndexOf(guards, k)]
            joined context point (Array.init count term) (Array.take count replies)
        Expansion.translate (layout context cases, NeverPaid) (parts, row) asked

    /// A run of Auto on the restated problem, within a box of x. It starts from x and t, each with its lengths. Its
    /// answer's y is all the followed cases in a row.
    let start
        (context: Context)
        (problem: GlobalProblem)
        (cases: Cases)
        (box: Box)
        (from: float[], lengths: float[])
        : Ask<LocalRun option> =
        let whole, ofY = GlobalProblem.boxOf InY problem, Domain.inY problem.Domain problem.Domain.Lengths
        let cells =
            cases.Followed
            |> Array.map (fun { Harms = harms; At = own } ->
                if cases.IsHeld then
                    { Min = own; Max = own }
                else
                    cell whole (Harm.places harms cases.Followed) own)
        let within (own: Box) =
            Vec.subtract own.Max own.Min
            |> Array.map2
                (fun length width -> if width > 0.0 then min length (width / SqpConstants.WholeBox) else length)
                ofY
        // Remembered replies would make fresh noise look seeded.
        let noise (level: Level) (model: LevelModel) =
            if model.Errors.IsRandom then model.Errors.Kind else Problem.noise level context.Task
        let restated = {
            StartX = from
            StartY = Array.collect _.At cases.Followed
            XRegion =
                context.Task.XRegion
                |> Region.restated
                    (fun x -> x[.. x.Length - 2])
                    ({ Min = Array.append box.Min [| -infinity |]; Max = Array.append box.Max [| infinity |] }, from)
            YBox = Some { Min = Array.collect _.Min cells; Max = Array.collect _.Max cells }
            XScale = Some lengths
            YScale = Some(Array.collect within cells)
            UpperNoise = noise Upper problem.OfLeader
            LowerNoise = noise Lower problem.OfFollower.Value
        }
        Auto.within { context with Task = restated; Layout = layout context cases }
        |> LocalRun.restated context {
            Restatement.none with
                Asked = translate context cases (problem.OfLeader, from)
                Answered = fun own -> { own with X = Region.project context.Task.XRegion own.X[.. own.X.Length - 2] }
                Price = cases.All.Length + 1
        }

    /// The multipliers of the restated leader's constraints, as those of its own constraints and the cases' weights.
    let split (context: Context) (cases: Cases) (multipliers: float[]) : (float[] * float[]) option =
        let counts, first = context.Layout.OfUpper, offset context
        let after = first + cases.All.Length
        if multipliers.Length < after then
            None
        else
            let ofCases = Array.zip (Array.map _.Harms cases.All) multipliers[first .. after - 1]
            let whole (k: int) (own: float) =
                own
                + (ofCases
                   |> Array.sumBy (fun (harms, price) -> if abs harms = k + 1 then float (sign harms) * price else 0.0))
            Some(
                Array.append
                    (Array.take counts.Inequalities multipliers)
                    (Array.sub multipliers after counts.Equalities)
                |> Array.mapi whole,
                ofCases |> Array.filter (fst >> (=) 0) |> Array.map snd
            )
