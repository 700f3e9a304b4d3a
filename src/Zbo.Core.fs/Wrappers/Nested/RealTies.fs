/// Ties among the follower's real variables, and those of them that the rule for ties favours.
[<RequireQualifiedAccess>]
module internal Zbo.Core.RealTies

open Zbo.Core.NestedConstants

/// Whether the follower's cost curves up along every real variable, so that none of them has a tie close by. The model
/// may date from elsewhere, so it must also predict the cost both ways along a line.
let private isStrict (query: Query) (domain: Domain) (solved: Answered) (model: LevelModel) : Ask<bool> =
    let free, cost = Array.map2 (<) domain.Box.Min domain.Box.Max |> Dense.indicesOf, LevelModel.cost model
    let floor = Array.create model.Centre.Length (Scales.ExactShare * Sqp.scale domain cost.Hessian model)
    let centre, line =
        Array.append query.Plan solved.Taken, Vec.scale Poll.Near (Sample.signs model.Centre.Length query.Whole.Key)
    let ends = [| for side in [ 1.0; -1.0 ] -> Domain.advance domain centre (Vec.scale side line) |]
    let agrees (point: float[]) (outputs: float[]) =
        let step = Domain.between domain centre point
        let curved = Vec.dot step (Quadratic.times cost.Hessian step) / 2.0
        abs (outputs[0] - solved.Outputs[0] - Vec.dot cost.Gradient step - curved) <= curved / 4.0
    if
        cost.Hessian.Length > 0
        && Dense.isPositive (Dense.block free (Dense.mix 1.0 cost.Hessian -1.0 (Dense.ofDiagonal floor)))
    then
        Knowledge.read query Lower (Array.map (Domain.inY domain) ends)
        |> Ask.map (Array.forall2 agrees ends)
    else
        Done false

/// A y as an answer, with the follower's own outputs there. A cost that passes the level of a tie by no more than
/// `slack` counts as at that level.
let private asTie (query: Query) (most: float) (slack: float) (y: float[]) : Ask<Answered> =
    Knowledge.read query Lower [| y |]
    |> Ask.map (fun replies ->
        let cost = replies[0][0]
        {
            Taken = y
            Outputs = Array.updateAt 0 (if cost <= most + slack then min most cost else cost) replies[0]
            Shortfall = 0.0
        })

/// From some starts, the y that make one of the leader's outputs greatest while the follower's cost stays below a level.
let private below (query: Query) (most: float) (harm: float[] -> float) (starts: float[][]) : Ask<Answered[]> =
    let stated = query.Whole.Layout
    let layout =
        Layout.withConstraints Lower (stated.OfLower.Inequalities + 1) stated.OfLower.Equalities stated
    let join (lower: float[]) (upper: float[]) =
        Array.append [| -(harm upper); lower[0] - most |] lower[1 .. stated.OfLower.Total]
    Ask.all [| for y in starts -> Follower.respond (RealPart.follower query layout y) (query.Plan, y) |]
    |> FollowerTies.mixed layout join
    |> Ask.bind (Array.choose (Option.map (_.Reply >> asTie query most infinity)) >> Ask.all)

/// The follower's optimum nearest to a y. A slight pull to that y keeps the errors of slopes from carrying it along a tie.
let private anchored (query: Query) (model: LevelModel) (y: float[]) : Ask<Branch option> =
    let own, cost = RealPart.follower query query.Whole.Layout y, LevelModel.cost model
    let pull, lengths = Liking * Sqp.scale own.Over cost.Hessian model, Domain.inY own.Over own.Over.Lengths
    let join (point: Point) (_: Point[]) (replies: float[][]) =
        let distance = Vec.norm (Vec.divide (Vec.subtract point.Y y) lengths)
        Array.updateAt 0 (replies[0][0] + pull * distance * distance / 2.0) replies[0]
    let added = Dense.ofDiagonal (Domain.ofY own.Over (Array.create y.Length pull))
    let pulled = { cost with Hessian = Quadratic.sum added.Length [ 1.0, cost.Hessian; 1.0, added ] }
    RealPart.resumed own (Some { model with Outputs = Array.updateAt 0 pulled model.Outputs }) (query.Plan, y)
    |> Expansion.translate (query.Whole.Layout, NeverPaid) (Array.singleton, join)

/// The last tie on the way from one to a y beyond. A solve that comes down onto a plateau does not stop at its edge.
let rec private edge (query: Query) (most: float) (left: int) (tie: Answered) (beyond: float[]) : Ask<Answered> =
    if left = 0 || tie.Taken = beyond then
        Done tie
    else
        asTie query most 0.0 (Vec.between tie.Taken beyond 0.5)
        |> Ask.bind (fun middle ->
            if middle.Outputs[0] <= most then edge query most (left - 1) middle beyond
            elif left = Bisections then Done tie
            else edge query most (left - 1) tie middle.Taken)

/// The same as `below` among exact ties, where a level would leave no room. The follower is made to like the output so
/// little that only ties give way, and then solves its own cost again.
let private tilted
    (query: Query)
    (model: LevelModel, tilt: Tilt)
    (most: float)
    (harm: float[] -> float)
    (starts: float[][])
    : Ask<Answered[] * Tilt> =
    let layout = query.Whole.Layout
    let join (lower: float[]) (upper: float[]) =
        Array.updateAt 0 (lower[0] - tilt.Share * harm upper) lower
    // If that solve fails, the tilted y will do where it has cost the follower far less than it was given for it.
    let asItIs (found: Branch) =
        Knowledge.read query Upper [| starts[0]; found.Reply |]
        |> Ask.bind (fun upper -> asTie query most (Gratis * tilt.Share * (harm upper[1] - harm upper[0])) found.Reply)
    let settled (found: Branch) =
        anchored query model found.Reply
        |> Attempt.bind (fun own ->
            asTie query most (SqpConstants.Indifference * LevelModel.span own.Solved.Value) own.Reply |> surely)
        |> Ask.bind (function
            | Some own when own.Outputs[0] <= most -> edge query most Bisections own found.Reply
            | _ -> asItIs found)
    ask {
        let! found =
            Ask.all [|
                for y in starts -> RealPart.resumed (RealPart.follower query layout y) tilt.Curvatures (query.Plan, y)
            |]
            |> FollowerTies.mixed layout join
            |> Ask.map (Array.choose id)
        let! answers = Ask.all (Array.map settled found)
        return answers, { tilt with Curvatures = Array.tryHead found |> Option.bind _.Solved }
    }

/// The leader's outputs that the rule looks at, as a `Case` counts them, each with how much it changes over a length of
/// the real variables. One that does not change is left out.
let private harms (query: Query) (domain: Domain) (y: float[]) : Ask<(int * float)[]> =
    let layout, box = query.Whole.Layout, Variable.holding query.Own y
    let away (k: int) =
        Box.advance box y (Scales.randomStep box (Domain.inY domain domain.Lengths) y (Key.child k query.Whole.Key))
    let counts = if layout.TieRule.IsPessimistic then layout.OfUpper else Layout.plain.OfUpper
    Knowledge.read query Upper [| y; away 0; away 1 |]
    |> Ask.map (fun upper ->
        Array.append [| 0 .. counts.Total |] [| -counts.Total .. -counts.Inequalities - 1 |]
        |> Array.map (fun one ->
            one, Vec.largest (Sample.finite [| for own in upper -> Harm.ofReply one (Vec.subtract own upper[0]) |]))
        |> Array.filter (snd >> (<) 0.0))

/// The answers with a solved one's integers that may tie with it, and that the rule favours in one of the leader's
/// outputs; and what each output's search has learnt. `most` is the level of a tie. The other starts are for outputs with
/// several peaks.
let around
    (query: Query)
    (known: Knowledge)
    (most: float, others: float[][])
    (solved: Answered)
    : Ask<(Answered[] * (int * Tilt) option)[]> =
    let rule, y = query.Whole.Layout.TieRule, solved.Taken
    let domain = (RealPart.follower query query.Whole.Layout y).Over
    let starts = Array.append [| y |] (Array.map (Box.clamp (Variable.holding query.Own y)) others)
    let hasRoom = rule.IsPessimistic && (rule <> Pessimistic None || known.Doubt > 0.0)
    let search (model: LevelModel) (output: int, span: float) =
        let harm = Harm.ofReply output >> (*) (if rule.IsPessimistic then 1.0 else -1.0)
        let first = {
            Share = Liking * Sqp.scale domain (LevelModel.cost model).Hessian model / span
            Curvatures = None
        }
        if hasRoom then
            below query most harm starts |> Ask.map (fun found -> found, None)
        else
            tilted query (model, defaultArg (known.Tilts.TryFind output) first) most harm starts
            |> Ask.map (fun (found, tilt) -> found, Some(output, tilt))
    match known.Slopes with
    | Some model when Lattice.isMixed query.Own y ->
        (if hasRoom || others.Length > 0 then Done false else isStrict query domain solved model)
        |> Ask.bind (fun isAlone -> if isAlone then Done [||] else harms query domain y)
        |> Ask.bind (Array.map (search model) >> Ask.all)
    | _ -> Done [||]
